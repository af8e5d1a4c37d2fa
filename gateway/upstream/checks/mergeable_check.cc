#include "gateway/upstream/checks/mergeable_check.h"

#include <algorithm>

#include "gateway/epp/reply_reader.h"
#include "gateway/upstream/checks/check_extensions.h"
#include "gateway/xml/text.h"
#include "gateway/xml/transcoder.h"

namespace eppgate::upstream {
namespace {

std::string_view start_tag_of(const epp::Field& key) { return {key.element.begin(), key.inner.begin()}; }

bool applies_to_each_name(const epp::Extension& extension) {
  const CheckExtension* known = find_check_extension(extension.uri);
  return known != nullptr && known->kind != CheckExtension::Kind::fees_by_entry;
}

}  // namespace

std::unique_ptr<MergeableCheck> MergeableCheck::of(const epp::Command& command) {
  const bool is_plain_check = command.verb == epp::Verb::check && command.kind == epp::Class::query &&
                              command.only_keys && !command.keys.empty() && command.object != epp::Object::idn &&
                              command.object != epp::Object::other;
  if (!is_plain_check || !std::ranges::all_of(command.extensions, applies_to_each_name)) return nullptr;
  const epp::Field& first = command.keys.front();
  auto check = std::make_unique<MergeableCheck>();
  for (const epp::Field& key : command.keys) {
    if (key.value.empty() || start_tag_of(key) != start_tag_of(first)) return nullptr;
    check->names.emplace_back(key.value);
  }
  const std::string_view rest(command.keys.back().element.end(), command.bytes.end());
  const std::string_view transaction = epp::find_raw_text(rest, "clTRID");
  if (transaction.empty() != command.transaction.empty()) return nullptr;
  check->markup = {.before_names = {command.bytes.begin(), first.element.begin()},
                   .name_start_tag = std::string(start_tag_of(first)),
                   .name_end_tag = {first.inner.end(), first.element.end()},
                   .before_transaction = {rest.begin(), transaction.empty() ? rest.end() : transaction.begin()}};
  if (!transaction.empty()) check->markup.after_transaction = {transaction.end(), rest.end()};
  return check;
}

std::string write_check(const MergeableCheck::Markup& markup, const std::vector<std::string>& names,
                        std::string_view transaction) {
  std::string frame = markup.before_names;
  for (const std::string& name : names) frame += markup.name_start_tag + xml::escaped(name) + markup.name_end_tag;
  frame.append(markup.before_transaction).append(transaction).append(markup.after_transaction);
  xml::widen_declared_ascii(frame);
  return frame;
}

}  // namespace eppgate::upstream
