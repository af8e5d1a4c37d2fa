#include "gateway/report/record_parser.h"

#include <algorithm>

#include "gateway/report/line_reader.h"

namespace eppgate::report {
namespace {

static_assert(LineReader::kPadding >= simdjson::SIMDJSON_PADDING);

// A field of another type counts as absent.
template <class Value>
Value value_of(simdjson::dom::element element) {
  Value value{};
  return element.get(value) == simdjson::SUCCESS ? value : Value{};
}

void read_texts(simdjson::dom::element element, std::vector<std::string_view>& texts) {
  simdjson::dom::array items;
  if (element.get(items) != simdjson::SUCCESS) return;
  for (const simdjson::dom::element item : items) texts.push_back(value_of<std::string_view>(item));
}

template <class Enum, std::size_t kCount>
Enum named(std::string_view name, const std::array<std::string_view, kCount>& names, Enum otherwise) {
  const auto* found = std::ranges::find(names, name);
  return found == names.end() ? otherwise : static_cast<Enum>(found - names.begin());
}

}  // namespace

RecordParser::Kind RecordParser::parse(std::string_view line) {
  using Text = std::string_view;
  simdjson::dom::object fields;
  if (parser_.parse(line.data(), line.size(), false).get(fields) != simdjson::SUCCESS) return Kind::unreadable;
  for (auto* list : {&record_.names, &record_.tlds, &record_.backends}) list->clear();
  record_ = {
      .names = std::move(record_.names), .tlds = std::move(record_.tlds), .backends = std::move(record_.backends)};
  std::uint64_t version = 0;
  Text type;
  Text time;
  for (const auto [key, value] : fields) {
    if (key == "v") version = value_of<std::uint64_t>(value);
    if (key == "type") type = value_of<Text>(value);
    if (key == "time") time = value_of<Text>(value);
    if (key == "registrar") record_.registrar = value_of<Text>(value);
    if (key == "command") record_.verb = named(value_of<Text>(value), epp::kVerbNames, epp::Verb::unknown);
    if (key == "object") record_.object = named(value_of<Text>(value), epp::kObjectNames, epp::Object::other);
    if (key == "operation") record_.operation = value_of<Text>(value);
    if (key == "restore") record_.restore = value_of<Text>(value);
    if (key == "names") read_texts(value, record_.names);
    if (key == "tlds") read_texts(value, record_.tlds);
    if (key == "tlds") record_.has_tlds = true;
    if (key == "outcome") record_.is_unknown = value_of<Text>(value) == "unknown";
    if (key == "code") record_.code = static_cast<int>(value_of<std::uint64_t>(value));
    if (key == "backends") read_texts(value, record_.backends);
    if (key == "merged_cltrid") record_.merged_transaction = value_of<Text>(value);
    if (key == "duration_us") record_.microseconds = value_of<std::uint64_t>(value);
  }
  if (version > 1) return Kind::newer_format;
  const std::optional<epp::Timestamp> timestamp = epp::parse_time(time);
  if (version == 0 || type.empty() || !timestamp) return Kind::unreadable;
  record_.time = *timestamp;
  return type == "result" ? Kind::result : Kind::other_record;
}

}  // namespace eppgate::report
