#include "config/control_socket.h"

#include <sstream>

#include "config/text_file.h"
#include "config/yaml.h"

namespace eppgate::config {
namespace {

// The value after `socket:` in one line of YAML, whether that is in block or flow style.
std::string socket_in(std::string_view line) {
  constexpr std::string_view kKey = "socket";
  const std::size_t key = line.find(kKey);
  if (key == std::string_view::npos || line.find('#') < key) return {};
  if (key > 0 && std::string_view(" \t{,\"'").find(line[key - 1]) == std::string_view::npos) return {};
  line.remove_prefix(key + kKey.size());
  line.remove_prefix(std::min(line.find_first_not_of("\"' "), line.size()));
  if (!line.starts_with(':')) return {};
  line = trimmed(line.substr(1));
  const bool is_quoted = line.starts_with('"') || line.starts_with('\'');
  if (is_quoted) return std::string(line.substr(1, line.find(line[0], 1) - 1));
  return std::string(trimmed(line.substr(0, std::min(line.find_first_of(",}\r"), line.find(" #")))));
}

std::string text_or_bytes_of(const File& file) {
  try {
    return read_text(file);
  } catch (const Error&) {
    return read_bytes(file);
  }
}

}  // namespace

std::filesystem::path find_control_socket(const std::filesystem::path& file) {
  try {
    return read_yaml({file, {}}).required("admin").required("socket").file().path;
  } catch (const Error& error) {
    std::istringstream lines(text_or_bytes_of({file, {}}));
    for (std::string line; std::getline(lines, line);) {
      if (const std::string path = socket_in(line); !path.empty()) return file.parent_path() / path;
    }
    throw Error(std::string(error.what()) + "; without admin.socket, name the gateway's socket with --socket");
  }
}

}  // namespace eppgate::config
