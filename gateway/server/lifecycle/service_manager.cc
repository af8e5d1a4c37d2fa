#include "gateway/server/lifecycle/service_manager.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <cstddef>
#include <cstdlib>
#include <filesystem>
#include <fstream>

#include <sys/socket.h>
#include <sys/un.h>

#include "gateway/core/descriptor.h"

// NOLINTBEGIN(concurrency-mt-unsafe): the environment changes only before any thread starts
namespace eppgate::server {

void notify_service_manager(std::string_view state) {
  const char* variable = std::getenv("NOTIFY_SOCKET");
  const std::string_view path = variable != nullptr ? variable : "";
  sockaddr_un address{.sun_family = AF_UNIX};
  if (path.empty() || path.size() > sizeof address.sun_path) return;
  path.copy(address.sun_path, path.size());
  if (path[0] == '@') address.sun_path[0] = '\0';
  const core::Descriptor link_pool(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
  sendto(link_pool.get(), state.data(), state.size(), MSG_NOSIGNAL, reinterpret_cast<const sockaddr*>(&address),
         static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + path.size()));
}

std::vector<int> activated_sockets() {
  constexpr int kFirst = 3;
  const bool for_us = take_variable("LISTEN_PID") == std::to_string(getpid());
  const std::string text = take_variable("LISTEN_FDS");
  int count = 0;
  if (for_us) std::from_chars(text.data(), text.data() + text.size(), count);
  std::vector<int> sockets;
  for (int number = kFirst; number - kFirst < count; ++number) sockets.push_back(number);
  return sockets;
}

bool is_main_process_of_container() {
  if (getpid() == 1) return true;
  static constexpr auto kMinimalInits =
      std::to_array<std::string_view>({"tini", "docker-init", "dumb-init", "catatonit", "podman-init"});
  static constexpr auto kWrappers =
      std::to_array<std::string_view>({"sh", "ash", "dash", "bash", "timeout", "su", "runuser"});
  std::string init;
  std::ifstream("/proc/1/comm") >> init;
  std::error_code ignored;
  // A script goes by its own name.
  if (const auto program = std::filesystem::read_symlink("/proc/1/exe", ignored).filename().string();
      program.ends_with("sh"))
    init = program;
  pid_t first_child = 0;
  std::ifstream("/proc/1/task/1/children") >> first_child;
  // An interactive shell would give us a process group of our own, and outlive us.
  const bool is_wrapper = std::ranges::count(kWrappers, init) != 0 && getpgid(1) == getpgrp();
  return first_child == getpid() && (is_wrapper || std::ranges::count(kMinimalInits, init) != 0);
}

std::string take_variable(const char* name) {
  const char* variable = std::getenv(name);
  std::string value = variable != nullptr ? variable : "";
  unsetenv(name);
  return value;
}

}  // namespace eppgate::server
// NOLINTEND(concurrency-mt-unsafe)
