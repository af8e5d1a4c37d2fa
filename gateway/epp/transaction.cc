#include "gateway/epp/transaction.h"

#include <algorithm>
#include <array>
#include <random>

#include <fmt/core.h>

#include "gateway/epp/reply_reader.h"
#include "gateway/xml/characters.h"
#include "gateway/xml/splice.h"
#include "gateway/xml/text.h"
#include "gateway/xml/transcoder.h"

namespace eppgate::epp {
namespace {

bool is_plain_in_id(char c) { return xml::is_letter(c) || xml::is_digit(c) || c == '-' || c == '_' || c == '.'; }

std::string_view plain_start_of(std::string_view model) {
  constexpr std::size_t kLongestModel = 47;  // of the 64 characters that a clTRID may have
  model = model.substr(0, kLongestModel);
  return {model.begin(), std::ranges::find_if_not(model, is_plain_in_id)};
}

using Serial = std::array<char, 16>;

Serial next_serial() {
  thread_local std::uint64_t next = [] {
    std::random_device random;
    return std::uniform_int_distribution<std::uint64_t>()(random);
  }();
  Serial digits{};
  std::uint64_t number = next++;
  for (std::size_t i = digits.size(); i-- > 0; number /= 16) digits[i] = "0123456789abcdef"[number % 16];
  return digits;
}

// The end tag that `text` ends with, blank space aside, if it is that of `name`.
std::string_view last_end_tag(std::string_view text, std::string_view name) {
  while (!text.empty() && xml::is_space(text.back())) text.remove_suffix(1);
  const std::string_view tag = text.substr(std::min(text.rfind('<'), text.size()));
  if (!tag.starts_with("</") || tag.find('>') != tag.size() - 1) return {};
  const std::size_t colon = tag.find(':');
  const std::size_t local = colon == std::string_view::npos ? 2 : colon + 1;
  return tag.substr(local, tag.size() - local - 1) == name ? tag : std::string_view();
}

// Empty unless the frame ends in the usual way.
std::string_view end_tag_of_command(std::string_view frame) {
  const std::string_view root = last_end_tag(frame, "epp");
  return root.empty() ? root : last_end_tag({frame.data(), root.data()}, "command");
}

}  // namespace

std::string fresh_transaction(std::string_view model) {
  const Serial serial = next_serial();
  return std::string(plain_start_of(model)).append("-").append(serial.data(), serial.size());
}

void write_distinct_transaction(std::string& out, std::string_view model) {
  const Serial serial = next_serial();
  out.assign(serial.data(), serial.size()).append("-").append(model.empty() ? "eppgate" : plain_start_of(model));
}

bool can_add_transaction(std::string_view command) {
  return command.find("clTRID") == std::string_view::npos && !end_tag_of_command(command).empty();
}

core::Secret with_transaction(std::string_view command, std::string_view fresh) {
  xml::Splice splice{find_raw_text(command, "clTRID"), std::string(fresh)};
  if (splice.part.empty()) {
    if (!can_add_transaction(command)) return core::Secret(command);
    const std::string_view end_tag = end_tag_of_command(command);
    const std::string_view prefix = end_tag.substr(2, end_tag.rfind("command") - 2);
    splice = {end_tag.substr(0, 0), fmt::format("<{0}clTRID>{1}</{0}clTRID>", prefix, fresh)};
  }
  std::string frame;
  frame.reserve(command.size() + fresh.size());  // so that growing leaves no copy of a password
  xml::append_spliced(frame, command, {std::move(splice)});
  return core::Secret(std::move(frame));
}

void write_with_transaction(std::string& out, std::string_view command, std::string_view own, std::string_view fresh) {
  const std::string_view written = find_command_transaction(command);
  if (own.empty() || written != own) {
    out = with_transaction(command, fresh).view();
    return;
  }
  out.assign(command.begin(), written.begin()).append(fresh).append(written.end(), command.end());
}

void restore_transaction(std::string& reply, std::string_view fresh, std::string_view original) {
  const std::string_view usual = find_echoed_transaction(reply);
  if (usual == fresh && !original.empty() && std::ranges::all_of(original, is_plain_in_id)) {
    reply.replace(static_cast<std::size_t>(usual.data() - reply.data()), usual.size(), original);
    return;
  }
  std::string buffer;
  const xml::Transcoded utf8 = xml::to_utf8(reply, buffer);
  const std::string_view text = utf8.error.empty() ? utf8.text : reply;
  std::string_view echoed = find_raw_text(text, "clTRID");
  // A registry may have cut it short, or changed its case.
  const bool is_altered =
      echoed.size() >= Serial().size() && xml::equal_ignoring_case(echoed, fresh.substr(0, echoed.size()));
  if (echoed.find(fresh) == std::string_view::npos && !is_altered) return;
  if (original.empty()) {
    const auto start = static_cast<std::size_t>(echoed.data() - text.data());
    const std::size_t open = text.rfind('<', start - 1);
    const std::size_t close = text.find('>', start + echoed.size());
    if (close != std::string_view::npos) echoed = text.substr(open, close + 1 - open);
  }
  std::string restored;
  xml::append_spliced(restored, text, {{echoed, xml::escaped(original)}});
  reply.swap(restored);
}

}  // namespace eppgate::epp
