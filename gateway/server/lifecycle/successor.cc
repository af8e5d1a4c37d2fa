#include "gateway/server/lifecycle/successor.h"

#include <array>
#include <charconv>
#include <csignal>
#include <utility>

#include <fcntl.h>
#include <fmt/core.h>
#include <spawn.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include "gateway/server/lifecycle/holds.h"
#include "gateway/server/lifecycle/service_manager.h"

namespace eppgate::server {
namespace {

constexpr const char* kLineVariable = "EPPGATE_PREDECESSOR";
// The predecessor's process id and the socket. A release that does not know it passes it on, when it no longer holds.
constexpr const char* kLedgerVariable = "EPPGATE_LEDGER";
constexpr core::Duration kStartTime = std::chrono::seconds(30);

std::vector<char*> pointers_to(std::vector<std::string>& strings) {
  std::vector<char*> pointers;
  pointers.reserve(strings.size() + 1);
  for (std::string& text : strings) pointers.push_back(text.data());
  pointers.push_back(nullptr);
  return pointers;
}

core::Descriptor inherited_descriptor(const std::string& text) {
  int number = -1;
  std::from_chars(text.data(), text.data() + text.size(), number);
  return core::Descriptor(number >= 0 && fcntl(number, F_SETFD, FD_CLOEXEC) == 0 ? number : -1);
}

}  // namespace

Successor::Successor(net::Loop& loop, const std::vector<std::string>& command_line, const Sockets& sockets,
                     const upstream::Topology& topology, std::function<void(const std::string&)> done)
    : Task(loop.scheduler()), done_(std::move(done)), deadline_(now() + kStartTime) {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC | O_NONBLOCK) != 0)
    throw std::system_error(errno, std::generic_category(), "cannot make a pipe");
  line_ = core::Descriptor(ends[0]);
  const core::Descriptor their_end(ends[1]);
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0, ends.data()) != 0)
    throw std::system_error(errno, std::generic_category(), "cannot make a socket");
  ledger_socket_ = core::Descriptor(ends[0]);
  const core::Descriptor their_socket(ends[1]);

  std::vector<std::string> arguments = command_line;
  std::vector<std::string> environment{sockets.bequest(), bequeath_holds(topology),
                                       std::string(kLineVariable) + '=' + std::to_string(their_end.get()),
                                       fmt::format("{}={} {}", kLedgerVariable, getpid(), their_socket.get())};
  for (char** entry = environ; *entry != nullptr; ++entry) environment.emplace_back(*entry);
  close_range(STDERR_FILENO + 1, ~0U, CLOSE_RANGE_CLOEXEC);  // libcurl does not mark its own
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  // Duplicating a descriptor onto itself lets it survive the exec.
  posix_spawn_file_actions_adddup2(&actions, their_end.get(), their_end.get());
  posix_spawn_file_actions_adddup2(&actions, their_socket.get(), their_socket.get());
  for (const auto& [key, socket] : sockets.all())
    posix_spawn_file_actions_adddup2(&actions, socket.descriptor->get(), socket.descriptor->get());
  const int error = posix_spawn(&pid_, arguments[0].c_str(), &actions, nullptr, pointers_to(arguments).data(),
                                pointers_to(environment).data());
  posix_spawn_file_actions_destroy(&actions);
  if (error != 0) throw std::system_error(error, std::generic_category(), "cannot start " + arguments[0]);
  watch_.emplace(loop, line_.get(), [this](int /*events*/) { wake(); }).want(UV_READABLE);
  wake_by(deadline_);
}

Successor::~Successor() {
  if (took_over_) return;
  kill(pid_, SIGKILL);
  waitpid(pid_, nullptr, 0);
}

void Successor::run() {
  char sign = 0;
  const ssize_t count = read(line_.get(), &sign, 1);
  if (count < 0 && now() < deadline_) return wake_by(deadline_);
  took_over_ = count > 0;
  const char* error = count == 0 ? "the new process exited; the log says why"
                                 : "the new process got no greeting from a backend in time";
  std::exchange(done_, {})(took_over_ ? "" : error);
}

core::Descriptor Successor::line_to_predecessor() { return inherited_descriptor(take_variable(kLineVariable)); }

core::Descriptor Successor::ledger_socket_to_predecessor() {
  const std::string text = take_variable(kLedgerVariable);
  const std::string parent = std::to_string(getppid()) + ' ';
  return text.starts_with(parent) ? inherited_descriptor(text.substr(parent.size())) : core::Descriptor();
}

void Successor::report_ready(core::Descriptor line) {
  [[maybe_unused]] const ssize_t written =
      write(line.get(), "R", 1);  // if the predecessor is gone, we serve all the same
}

}  // namespace eppgate::server
