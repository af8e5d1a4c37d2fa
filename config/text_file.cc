#include "config/text_file.h"

#include <algorithm>
#include <cerrno>
#include <fstream>
#include <memory>
#include <sstream>
#include <system_error>

#include <iconv.h>

namespace eppgate::config {
namespace {

using namespace std::string_view_literals;

const char* encoding_of(std::string_view bytes) {
  if (bytes.starts_with("\xFF\xFE\0\0"sv)) return "UTF-32LE";
  if (bytes.starts_with("\0\0\xFE\xFF"sv)) return "UTF-32BE";
  if (bytes.starts_with("\xFF\xFE") || (bytes.size() > 1 && bytes[0] != 0 && bytes[1] == 0)) return "UTF-16LE";
  if (bytes.starts_with("\xFE\xFF") || bytes.starts_with('\0')) return "UTF-16BE";
  return "UTF-8";
}

}  // namespace

std::string read_bytes(const File& file) {
  std::error_code ignored;
  const std::ifstream in(file.path, std::ios::binary);
  const int error = in ? EISDIR : errno;
  if (!in || std::filesystem::is_directory(file.path, ignored)) {
    file.position.fail("cannot read " + file.path.string() + ": " + std::generic_category().message(error));
  }
  std::ostringstream bytes;
  bytes << in.rdbuf();
  return bytes.str();
}

std::string decode_text(std::string_view bytes, const std::string& name) {
  const std::unique_ptr<void, int (*)(iconv_t)> converter(iconv_open("UTF-8", encoding_of(bytes)), iconv_close);
  std::string input(bytes);
  std::string decoded(2 * bytes.size(), '\0');
  char* from = input.data();
  char* to = decoded.data();
  std::size_t unread = input.size();
  std::size_t room = decoded.size();
  iconv(converter.get(), &from, &unread, &to, &room);
  decoded.resize(decoded.size() - room);

  std::string text;
  for (std::size_t i = decoded.starts_with("\xEF\xBB\xBF") ? 3 : 0; i < decoded.size(); ++i) {
    if (decoded[i] != '\r') {
      text += decoded[i];
    } else if (decoded[i + 1] != '\n') {
      text += '\n';
    }
  }
  if (unread != 0) {
    Position{name, static_cast<int>(std::ranges::count(text, '\n')) + 1,
             static_cast<int>(text.size() - text.rfind('\n'))}
        .fail(std::string("these bytes are not ") + encoding_of(bytes) + "; save the file as UTF-8");
  }
  return text;
}

std::string read_text(const File& file) { return decode_text(read_bytes(file), file.path.string()); }

std::string_view trimmed(std::string_view text) {
  for (std::size_t before = 0; before != text.size();) {
    before = text.size();
    for (const std::string_view space : {" ", "\t", "\n", "\xC2\xA0"}) {
      if (text.starts_with(space)) text.remove_prefix(space.size());
      if (text.ends_with(space)) text.remove_suffix(space.size());
    }
  }
  return text;
}

}  // namespace eppgate::config
