#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "gateway/xml/blocks.h"
#include "gateway/xml/namespaces.h"
#include "gateway/xml/text.h"

namespace eppgate::xml {

inline constexpr std::size_t kMaxDepth = 64;
inline constexpr std::size_t kMaxAttributes = 32;  // on one element, namespace declarations aside
inline constexpr std::size_t kMaxNamespaces = 64;  // declarations in scope at once
inline constexpr std::size_t kMaxNameBytes = 256;
inline constexpr std::size_t kMaxNamespaceBytes = 512;

struct Name {
  std::string_view qualified;
  std::string_view local;
  std::string_view uri;
  NamespaceId ns = kNoNamespace;
};

struct Attribute {
  Name name;
  Text value;
};

struct Element {
  Name name;
  std::size_t begin = 0;    // offset of the start tag
  std::size_t content = 0;  // offset just past it
  std::size_t outer_bindings = 0;
};

struct Binding {
  std::string_view prefix;
  std::string_view uri;
  NamespaceId ns = kNoNamespace;
};

// Messages never quote the document: a stray < or & in a password would turn its rest into a name.
struct SyntaxError {
  std::string_view message;
  std::size_t offset = 0;
};

enum class Event : std::uint8_t { start, end, done, error };

// A pull scanner for namespace-well-formed UTF-8 XML 1.0 without a DOCTYPE. It copies nothing, and a reused
// scanner allocates only for a document larger than any before.
class Scanner {
 public:
  explicit Scanner(InstructionSet set = best_instruction_set()) : instruction_set_(set) {}

  // Both arguments must outlive the scan.
  void reset(std::string_view document, const NamespaceTable& namespaces);
  Event next();

  // The element that just started or ended, and those around it; the root has depth 1.
  [[nodiscard]] const Element& element() const { return open_[depth_ - 1]; }
  [[nodiscard]] std::span<const Element> path() const { return {open_.data(), depth_}; }
  [[nodiscard]] std::size_t depth() const { return depth_; }
  // After a start only.
  [[nodiscard]] std::span<const Attribute> attributes() const { return {attributes_.data(), attribute_count_}; }
  [[nodiscard]] std::span<const Binding> declarations() const {
    return {bindings_.data() + element().outer_bindings, bindings_.data() + binding_count_};
  }
  // Everything between the previous tag and this one.
  [[nodiscard]] const Text& text() const { return text_; }
  // Just past this tag.
  [[nodiscard]] std::size_t offset() const { return at_; }
  [[nodiscard]] std::size_t offset_of(std::string_view part) const {
    return static_cast<std::size_t>(part.data() - document_.data());
  }
  [[nodiscard]] bool is_ascii() const { return ascii_; }
  [[nodiscard]] const Binding* find_binding(std::string_view prefix) const;
  [[nodiscard]] const SyntaxError& error() const { return error_; }

 private:
  enum class State : std::uint8_t { prolog, content, in_empty_element, after_end, failed };

  [[nodiscard]] char peek(std::size_t at) const { return at < document_.size() ? document_[at] : '\0'; }
  [[nodiscard]] std::string_view slice(std::size_t from, std::size_t to) const {
    return {document_.data() + from, to - from};
  }
  [[nodiscard]] std::string_view rest() const { return slice(at_, document_.size()); }
  template <std::uint64_t Block::* kMask, bool kSet = true>
  [[nodiscard]] std::size_t find(std::size_t from) const;
  [[nodiscard]] bool has_space(std::size_t from, std::size_t to) const;
  void skip_space();
  bool fail(std::string_view message, std::size_t offset);

  bool check_characters();
  bool scan_prolog();
  bool scan_epilog();
  bool skip_misc();
  bool scan_text();
  bool skip_markup_in_text();
  bool skip_reference();
  bool skip_comment();
  bool skip_processing_instruction();
  bool scan_name_part();
  bool scan_unusual_name_part();
  bool scan_name(Name& name);
  bool scan_start_tag();
  bool scan_attributes();
  bool scan_attribute();
  bool scan_attribute_value(Text& value);
  bool bind(std::string_view prefix, const Text& value);
  bool resolve(Name& name);
  bool resolve_attributes();
  bool scan_end_tag();

  InstructionSet instruction_set_;
  std::string_view document_;
  const NamespaceTable* namespaces_ = nullptr;
  std::vector<Block> blocks_;
  std::size_t at_ = 0;
  State state_ = State::failed;
  bool ascii_ = true;
  Text text_;
  SyntaxError error_;
  std::size_t depth_ = 0;
  std::size_t attribute_count_ = 0;
  std::size_t binding_count_ = 0;
  std::array<Element, kMaxDepth> open_;
  std::array<Attribute, kMaxAttributes + 1> attributes_;  // the spare one is read into before the limit is tested
  std::array<Binding, kMaxNamespaces> bindings_;
  std::string decoded_uris_;
};

}  // namespace eppgate::xml
