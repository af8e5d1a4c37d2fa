#include "cli/standard_input.h"

#include <algorithm>
#include <array>
#include <iostream>
#include <sstream>

#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include "gateway/core/descriptor.h"

namespace eppgate::cli {
namespace {

std::string peek_at_standard_input() {
  constexpr int kPatienceMs = 1000;
  std::string start(64, '\0');
  ssize_t count = pread(STDIN_FILENO, start.data(), start.size(), lseek(STDIN_FILENO, 0, SEEK_CUR));
  pollfd input{.fd = STDIN_FILENO, .events = POLLIN};
  std::array<int, 2> ends{};
  if (count < 0 && isatty(STDIN_FILENO) == 0 && poll(&input, 1, kPatienceMs) > 0 &&
      pipe2(ends.data(), O_CLOEXEC) == 0) {
    const core::Descriptor copy(ends[0]);
    const core::Descriptor to_copy(ends[1]);
    if (tee(STDIN_FILENO, to_copy.get(), start.size(), SPLICE_F_NONBLOCK) > 0)
      count = read(copy.get(), start.data(), start.size());
  }
  start.resize(static_cast<std::size_t>(std::max<ssize_t>(count, 0)));
  return start;
}

}  // namespace

bool standard_input_holds_xml() {
  const std::string start = peek_at_standard_input();
  const std::size_t first = start.find_first_not_of(" \t\r\n\xEF\xBB\xBF");
  return first != std::string::npos && start[first] == '<';
}

std::string read_standard_input() {
  std::ostringstream bytes;
  bytes << std::cin.rdbuf();
  return bytes.str();
}

}  // namespace eppgate::cli
