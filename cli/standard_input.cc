#include "cli/standard_input.h"

#include <array>
#include <iostream>
#include <sstream>

#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include "gateway/core/descriptor.h"

namespace eppgate::cli {
namespace {

ssize_t peek_at_pipe(std::string& start) {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) return -1;
  const core::Descriptor copy(ends[0]);
  const core::Descriptor to_copy(ends[1]);
  const ssize_t count = tee(STDIN_FILENO, to_copy.get(), start.size(), SPLICE_F_NONBLOCK);
  return count > 0 ? read(copy.get(), start.data(), start.size()) : count;
}

}  // namespace

StandardInput peek_at_standard_input() {
  using namespace std::string_view_literals;
  constexpr int kTimeoutMs = 1000;
  if (isatty(STDIN_FILENO) == 1) return StandardInput::none;
  pollfd input{.fd = STDIN_FILENO, .events = POLLIN};
  if (poll(&input, 1, kTimeoutMs) == 0) return StandardInput::other;
  std::string start(64, '\0');
  ssize_t count = pread(STDIN_FILENO, start.data(), start.size(), lseek(STDIN_FILENO, 0, SEEK_CUR));
  if (count < 0) count = peek_at_pipe(start);
  if (count <= 0) return StandardInput::none;
  start.resize(static_cast<std::size_t>(count));
  const std::size_t first = start.find_first_not_of(" \t\r\n\0\xEF\xBB\xBF\xFE\xFF"sv);  // in UTF-8 or UTF-16
  return first != std::string::npos && start[first] == '<' ? StandardInput::xml : StandardInput::other;
}

std::string read_standard_input() {
  std::ostringstream bytes;
  bytes << std::cin.rdbuf();
  return bytes.str();
}

}  // namespace eppgate::cli
