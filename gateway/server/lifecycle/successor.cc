#include "gateway/server/lifecycle/successor.h"

#include <array>
#include <charconv>
#include <csignal>
#include <utility>

#include <fcntl.h>
#include <fmt/core.h>
#include <spawn.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "gateway/server/lifecycle/holds.h"
#include "gateway/server/lifecycle/service_manager.h"

namespace eppgate::server {
namespace {

constexpr const char* kLineVariable = "EPPGATE_PREDECESSOR";
// The socket and its inode. A release that does not know the variable passes it on, when it no longer holds.
constexpr const char* kLinkVariable = "EPPGATE_LINK";
constexpr core::Duration kStartTime = std::chrono::seconds(30);

std::vector<char*> pointers_to(std::vector<std::string>& strings) {
  std::vector<char*> pointers;
  pointers.reserve(strings.size() + 1);
  for (std::string& text : strings) pointers.push_back(text.data());
  pointers.push_back(nullptr);
  return pointers;
}

std::pair<core::Descriptor, core::Descriptor> make_pipe() {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC | O_NONBLOCK) != 0)
    throw std::system_error(errno, std::generic_category(), "cannot make a pipe");
  return {core::Descriptor(ends[0]), core::Descriptor(ends[1])};
}

core::Descriptor inherited_descriptor(const std::string& text) {
  int number = -1;
  std::from_chars(text.data(), text.data() + text.size(), number);
  return core::Descriptor(number >= 0 && fcntl(number, F_SETFD, FD_CLOEXEC) == 0 ? number : -1);
}

std::string identity_of(int descriptor) {
  struct stat status{};
  return fstat(descriptor, &status) == 0 ? fmt::format("{} {}", descriptor, status.st_ino) : "";
}

// Starts the program from a child that exits at once, so that the service manager adopts it. systemd neither waits for
// a main process that was not its child when it was named, nor hears of its exit.
pid_t spawn_orphan(const posix_spawn_file_actions_t& actions, const std::vector<char*>& arguments,
                   const std::vector<char*>& environment) {
  struct {
    int error = ECHILD;
    pid_t pid = 0;
  } outcome;
  const auto [from_child, to_parent] = make_pipe();
  const pid_t child = fork();
  if (child == 0) {
    outcome.error = posix_spawn(&outcome.pid, arguments[0], &actions, nullptr, arguments.data(), environment.data());
    _exit(write(to_parent.get(), &outcome, sizeof outcome) < 0 ? 1 : 0);
  }
  if (child < 0) throw std::system_error(errno, std::generic_category(), "cannot start a process");
  while (waitpid(child, nullptr, 0) < 0 && errno == EINTR) {
  }
  if (read(from_child.get(), &outcome, sizeof outcome) < 0 || outcome.error != 0)
    throw std::system_error(outcome.error, std::generic_category(), std::string("cannot start ") + arguments[0]);
  return outcome.pid;
}

}  // namespace

Successor::Successor(net::Loop& loop, const std::vector<std::string>& command_line, const Sockets& sockets,
                     const upstream::Topology& topology, std::function<void(const std::string&)> done)
    : Task(loop.scheduler()), done_(std::move(done)), deadline_(now() + kStartTime) {
  auto [our_end, their_end] = make_pipe();
  line_ = std::move(our_end);
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0, ends.data()) != 0)
    throw std::system_error(errno, std::generic_category(), "cannot make a socket");
  link_socket_ = core::Descriptor(ends[0]);
  const core::Descriptor their_socket(ends[1]);

  std::vector<std::string> arguments = command_line;
  std::vector<std::string> environment{sockets.environment_entry(), holds_environment_entry(topology),
                                       std::string(kLineVariable) + '=' + std::to_string(their_end.get()),
                                       std::string(kLinkVariable) + '=' + identity_of(their_socket.get())};
  for (char** entry = environ; *entry != nullptr; ++entry) environment.emplace_back(*entry);
  close_range(STDERR_FILENO + 1, ~0U, CLOSE_RANGE_CLOEXEC);  // libcurl does not mark its own
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  const std::unique_ptr<posix_spawn_file_actions_t, int (*)(posix_spawn_file_actions_t*)> owner(
      &actions, posix_spawn_file_actions_destroy);
  // Duplicating a descriptor onto itself lets it survive the exec.
  posix_spawn_file_actions_adddup2(&actions, their_end.get(), their_end.get());
  posix_spawn_file_actions_adddup2(&actions, their_socket.get(), their_socket.get());
  for (const auto& [key, socket] : sockets.all())
    posix_spawn_file_actions_adddup2(&actions, socket.descriptor->get(), socket.descriptor->get());
  pid_ = spawn_orphan(actions, pointers_to(arguments), pointers_to(environment));
  watch_.emplace(loop, line_.get(), [this](int /*events*/) { wake(); }).want(UV_READABLE);
  wake_by(deadline_);
}

Successor::~Successor() {
  if (is_starting_) kill(pid_, SIGKILL);
}

void Successor::abandon() {
  is_abandoned_ = true;
  wake();
}

void Successor::run() {
  char sign = 0;
  const ssize_t count = read(line_.get(), &sign, 1);
  if (count < 0 && now() < deadline_ && !is_abandoned_) return wake_by(deadline_);
  is_starting_ = count < 0;
  if (count > 0 && is_abandoned_) kill(pid_, SIGTERM);  // it may have sessions already
  const char* error =
      "the new process was not ready in time; it needs a greeting from every pool that is up, and from at least one";
  if (is_abandoned_) error = "the gateway is stopping";
  if (count == 0) error = "the new process exited; the log says why";
  std::exchange(done_, {})(count > 0 ? "" : error);
}

core::Descriptor Successor::line_to_predecessor() { return inherited_descriptor(take_variable(kLineVariable)); }

core::Descriptor Successor::link_socket_to_predecessor() {
  const std::string text = take_variable(kLinkVariable);
  int number = -1;
  std::from_chars(text.data(), text.data() + text.size(), number);
  return identity_of(number) == text ? inherited_descriptor(text) : core::Descriptor();
}

void Successor::report_ready(core::Descriptor line) {
  [[maybe_unused]] const ssize_t written =
      write(line.get(), "R", 1);  // if the predecessor is gone, we serve all the same
}

}  // namespace eppgate::server
