#include "gateway/epp/frame_template.h"

#include <algorithm>
#include <array>
#include <functional>

#include "gateway/epp/recogniser.h"
#include "gateway/schema/validator.h"

namespace eppgate::epp {
namespace {

constexpr std::size_t kLargestFrame = 8192;

// Printable ASCII that is neither blank nor part of any markup.
constexpr auto kIsPlain = [] {
  std::array<bool, 256> table{};
  for (unsigned char c = '!'; c <= '~'; ++c) table[c] = c != '<' && c != '&' && c != ']';
  return table;
}();

// Words with one space between each two, which no treatment of blank space changes.
std::string_view plain_value_at(std::string_view rest) {
  const auto is_plain = [rest](std::size_t at) {
    return at < rest.size() && kIsPlain[static_cast<unsigned char>(rest[at])];
  };
  std::size_t size = 0;
  for (;; ++size) {
    while (is_plain(size)) ++size;
    if (size == 0 || !is_plain(size + 1) || rest[size] != ' ') return rest.substr(0, size);
  }
}

}  // namespace

class FrameTemplate::Maker {
 public:
  Maker(const Command& command, const ReadOptions& options) : command_(command), options_(options) {}

  bool fill(FrameTemplate& frame_template) {
    if (!cut_out_values(frame_template.pieces_) || frame_template.pieces_.size() > kMostValues + 1) return false;
    frame_template.verb_ = command_.verb;
    frame_template.kind_ = command_.kind;
    frame_template.object_ = command_.object;
    frame_template.only_keys_ = command_.only_keys;
    frame_template.object_uri_ = span_of(command_.object_uri);
    frame_template.operation_ = span_of(command_.operation);
    frame_template.message_id_ = span_of(command_.message_id);
    frame_template.raw_message_id_ = span_of(command_.raw_message_id);
    frame_template.sub_product_ = span_of_value(command_.sub_product);
    frame_template.transaction_ = span_of_value(command_.transaction);
    frame_template.extension_list_ = span_of(command_.extension_list);
    for (const Field& key : command_.keys)
      frame_template.keys_.push_back({span_of(key.element), span_of_value(key.inner)});
    for (const Extension& each : command_.extensions)
      frame_template.extensions_.push_back({span_of(each.uri), span_of(each.name), span_of(each.element)});
    return is_usable_;
  }

 private:
  using Rule = schema::Validator::TextRule;

  bool cut_out_values(std::vector<Piece>& pieces) {
    const bool validates = options_.validation != Validation::well_formed;
    scanner_.reset(command_.bytes, options_.grammar->table);
    validator_.reset(*options_.grammar, scanner_, options_.validation == Validation::strict);
    const char* from = command_.bytes.data();
    for (xml::Event event = scanner_.next(); event != xml::Event::done; event = scanner_.next()) {
      if (event == xml::Event::error) return false;
      if (event == xml::Event::start) {
        if (validates && !validator_.start()) return false;
        continue;
      }
      const Rule rule = validates ? validator_.text_rule() : Rule{Rule::Kind::anything};
      if (validates && !validator_.end()) return false;
      const std::string_view text = scanner_.text().raw;
      const bool has_children = scanner_.offset_of(text) != scanner_.element().content;
      if (has_children || text.empty() || rule.kind == Rule::Kind::blank) continue;
      if (rule.kind == Rule::Kind::unique || is_lost_field(text)) return false;
      pieces.push_back({std::string(from, text.data()), rule.type});
      values_.push_back(text);
      from = text.end();
    }
    pieces.push_back({std::string(from, command_.bytes.end())});
    return true;
  }

  // With another value, it might be the command's.
  [[nodiscard]] bool is_lost_field(std::string_view text) const {
    const std::string_view name = scanner_.element().name.local;
    return (name == "clTRID" && text.data() != command_.transaction.data()) ||
           (name == "subProduct" && text.data() != command_.sub_product.data());
  }

  [[nodiscard]] Place place_of(const char* at) const {
    const auto later = std::ranges::upper_bound(values_, at, {}, &std::string_view::end);
    const char* start = later == values_.begin() ? command_.bytes.data() : later[-1].end();
    return {static_cast<std::uint32_t>(later - values_.begin()), static_cast<std::uint32_t>(at - start)};
  }

  Span span_of(std::string_view view) {
    if (view.data() == nullptr) return {};
    const bool is_decoded =
        std::less()(view.begin(), command_.bytes.begin()) || std::less()(command_.bytes.end(), view.end());
    if (is_decoded) is_usable_ = false;
    return is_decoded ? Span{} : Span{place_of(view.begin()), place_of(view.end()), true};
  }

  Span span_of_value(std::string_view view) {
    const auto is_this = [view](std::string_view value) {
      return value.data() == view.data() && value.size() == view.size();
    };
    if (view.data() != nullptr && std::ranges::none_of(values_, is_this)) is_usable_ = false;
    return span_of(view);
  }

  const Command& command_;
  const ReadOptions& options_;
  xml::Scanner scanner_;
  schema::Validator validator_;
  std::vector<std::string_view> values_;
  bool is_usable_ = true;
};

std::unique_ptr<FrameTemplate> FrameTemplate::of(const Command& command, const ReadOptions& options) {
  if (command.verb == Verb::login || command.bytes.size() > kLargestFrame) return nullptr;
  if (command.bytes.find('&') != std::string_view::npos) return nullptr;  // its next values would need decoding too
  auto frame_template = std::make_unique<FrameTemplate>();
  return std::make_unique<Maker>(command, options)->fill(*frame_template) ? std::move(frame_template) : nullptr;
}

bool FrameTemplate::read(std::string_view frame, Command& command) const {
  // All markup comes first, since most skeletons that are tried are another command's.
  std::array<const char*, kMostValues + 1> starts;
  std::string_view rest = frame;
  const std::size_t last = pieces_.size() - 1;
  for (std::size_t i = 0; i < last; ++i) {
    starts[i] = rest.data();
    if (!rest.starts_with(pieces_[i].markup)) return false;
    rest.remove_prefix(pieces_[i].markup.size());
    const std::size_t size = plain_value_at(rest).size();
    if (size == 0) return false;
    rest.remove_prefix(size);
  }
  starts[last] = rest.data();
  if (rest != pieces_[last].markup) return false;
  for (std::size_t i = 0; i < last; ++i) {
    const std::string_view value(starts[i] + pieces_[i].markup.size(), starts[i + 1]);
    if (pieces_[i].type != nullptr && pieces_[i].type->check(value) != schema::Violation::none) return false;
  }

  const auto view_of = [&starts](const Span& span) {
    if (!span.exists) return std::string_view();
    return std::string_view(starts[span.begin.piece] + span.begin.offset, starts[span.end.piece] + span.end.offset);
  };
  if (transaction_.exists && !is_valid_transaction_id(view_of(transaction_))) return false;
  command.bytes = frame;
  command.verb = verb_;
  command.kind = kind_;
  command.object = object_;
  command.only_keys = only_keys_;
  command.object_uri = view_of(object_uri_);
  command.operation = view_of(operation_);
  command.message_id = view_of(message_id_);
  command.raw_message_id = view_of(raw_message_id_);
  command.sub_product = view_of(sub_product_);
  command.transaction = view_of(transaction_);
  command.extension_list = view_of(extension_list_);
  command.keys.clear();
  for (const Key& key : keys_) command.keys.push_back({view_of(key.inner), view_of(key.element), view_of(key.inner)});
  command.extensions.clear();
  for (const ExtensionSpans& each : extensions_)
    command.extensions.push_back({view_of(each.uri), view_of(each.name), view_of(each.element)});
  return true;
}

}  // namespace eppgate::epp
