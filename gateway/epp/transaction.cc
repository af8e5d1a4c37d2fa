#include "gateway/epp/transaction.h"

#include <algorithm>
#include <random>

#include <fmt/core.h>

#include "gateway/epp/reply_reader.h"
#include "gateway/xml/characters.h"
#include "gateway/xml/splice.h"
#include "gateway/xml/text.h"
#include "gateway/xml/transcoder.h"

namespace eppgate::epp {

std::string fresh_transaction(std::string_view model) {
  constexpr std::size_t kLongestModel = 47;  // of the 64 characters that a clTRID may have
  thread_local std::uint64_t next = [] {
    std::random_device random;
    return std::uniform_int_distribution<std::uint64_t>()(random);
  }();
  const auto is_plain = [](char c) {
    return xml::is_letter(c) || xml::is_digit(c) || c == '-' || c == '_' || c == '.';
  };
  model = model.substr(0, kLongestModel);
  return fmt::format("{}-{:016x}", std::string_view(model.begin(), std::ranges::find_if_not(model, is_plain)), next++);
}

core::Secret with_transaction(std::string_view command, std::string_view fresh) {
  const std::string_view written = find_raw_text(command, "clTRID");
  if (written.empty()) return core::Secret(command);
  std::string frame;
  frame.reserve(command.size() + fresh.size());  // so that growing leaves no copy of a password
  xml::append_spliced(frame, command, {{written, std::string(fresh)}});
  return core::Secret(std::move(frame));
}

void restore_transaction(std::string& reply, std::string_view fresh, std::string_view original) {
  std::string buffer;
  const xml::Transcoded utf8 = xml::to_utf8(reply, buffer);
  const std::string_view text = utf8.error.empty() ? utf8.text : reply;
  const std::string_view echoed = find_raw_text(text, "clTRID");
  if (echoed.find(fresh) == std::string_view::npos) return;
  std::string restored;
  xml::append_spliced(restored, text, {{echoed, xml::escaped(original)}});
  reply.swap(restored);
}

}  // namespace eppgate::epp
