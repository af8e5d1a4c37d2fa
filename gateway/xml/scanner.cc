#include "gateway/xml/scanner.h"

#include <bit>

#include "gateway/xml/declaration.h"
#include "gateway/xml/uri.h"

namespace eppgate::xml {
namespace {

constexpr Binding kXmlBinding{"xml", kXmlUri, kXmlNamespace};
constexpr Binding kNoBinding{};

std::string_view prefix_of(const Name& name) {
  const std::size_t with_colon = name.qualified.size() - name.local.size();
  return {name.qualified.data(), with_colon == 0 ? 0 : with_colon - 1};
}

}  // namespace

void Scanner::reset(std::string_view document, const NamespaceTable& namespaces) {
  document_ = document;
  namespaces_ = &namespaces;
  at_ = depth_ = binding_count_ = 0;
  state_ = State::prolog;
  text_ = {slice(0, 0)};
  decoded_uris_.clear();
  const std::size_t needed = document.size() / kBlockBytes + 1;
  if (blocks_.size() < needed) blocks_.resize(needed);
  ascii_ = classify(instruction_set_, document, blocks_.data());
}

// The usual tag is read with no call; what is rare is marked noinline to keep this small.
[[gnu::flatten]] Event Scanner::next() {
  if (state_ == State::after_end) {
    binding_count_ = element().outer_bindings;
    if (--depth_ == 0) return scan_epilog() ? Event::done : Event::error;
  } else if (state_ == State::in_empty_element) {
    text_ = {slice(at_, at_)};
    state_ = State::after_end;
    return Event::end;
  } else if (state_ == State::failed) {
    return Event::error;
  }
  if (!(depth_ == 0 ? scan_prolog() : scan_text())) return Event::error;
  if (depth_ > 0 && peek(at_ + 1) == '/') return scan_end_tag() ? Event::end : Event::error;
  return scan_start_tag() ? Event::start : Event::error;
}

const Binding* Scanner::find_binding(std::string_view prefix) const {
  for (std::size_t i = binding_count_; i-- > 0;) {
    if (same(bindings_[i].prefix, prefix)) return &bindings_[i];
  }
  if (prefix.empty()) return &kNoBinding;
  return prefix == kXmlBinding.prefix ? &kXmlBinding : nullptr;
}

// The first byte at or after `from` whose bit is `kSet`. The padding stops it at the end of the document.
template <std::uint64_t Block::* kMask, bool kSet>
inline std::size_t Scanner::find(std::size_t from) const {
  const auto word = [this](std::size_t index) { return kSet ? blocks_[index].*kMask : ~(blocks_[index].*kMask); };
  std::size_t index = from / kBlockBytes;
  std::uint64_t bits = word(index) >> (from % kBlockBytes);
  while (bits == 0) {
    bits = word(++index);
    from = index * kBlockBytes;
  }
  return from + static_cast<std::size_t>(std::countr_zero(bits));
}

inline bool Scanner::has_space(std::size_t from, std::size_t to) const {
  std::size_t index = from / kBlockBytes;
  std::uint64_t bits = blocks_[index].space >> (from % kBlockBytes);
  while (bits == 0) {
    from = ++index * kBlockBytes;
    if (from >= to) return false;
    bits = blocks_[index].space;
  }
  return from + static_cast<std::size_t>(std::countr_zero(bits)) < to;
}

inline void Scanner::skip_space() { at_ = find<&Block::space, false>(at_); }

[[gnu::cold, gnu::noinline]] bool Scanner::fail(std::string_view message, std::size_t offset) {
  error_ = {
      offset >= document_.size() ? "the document ends too early; is the frame's length counted in bytes?" : message,
      offset};
  state_ = State::failed;
  return false;
}

bool Scanner::check_characters() {
  for (std::size_t at = 0; at < document_.size();) {
    if (static_cast<signed char>(document_[at]) >= ' ') {
      ++at;
      continue;
    }
    const CodePoint code = first_code_point(document_.substr(at));
    if (code.bytes == 0) return fail("these bytes are not UTF-8, which is the declared or default encoding", at);
    if (!is_xml_char(code.value)) return fail("this control character is not allowed in XML", at);
    at += code.bytes;
  }
  return true;
}

[[gnu::noinline]] bool Scanner::scan_prolog() {
  if (!ascii_ && !check_characters()) return false;
  const auto declaration = read_declaration(document_);
  if (!declaration) return fail(R"(malformed XML declaration; expected <?xml version="1.0" encoding="UTF-8"?>)", 0);
  at_ = declaration->size;
  if (!skip_misc()) return false;
  if (peek(at_) != '<') return fail("expected the root element", at_);
  return !rest().starts_with("<!DOCTYPE") || fail("a DOCTYPE is not allowed", at_);
}

[[gnu::noinline]] bool Scanner::scan_epilog() {
  if (!skip_misc()) return false;
  return at_ == document_.size() || fail("only blank space and comments may follow the root element", at_);
}

bool Scanner::skip_misc() {
  for (;;) {
    skip_space();
    if (rest().starts_with("<!--")) {
      if (!skip_comment()) return false;
    } else if (rest().starts_with("<?")) {
      if (!skip_processing_instruction()) return false;
    } else {
      return true;
    }
  }
}

// Stops at the next start or end tag.
inline bool Scanner::scan_text() {
  const std::size_t begin = at_;
  const auto at_tag = [this] {
    return at_ + 1 < document_.size() && document_[at_] == '<' && document_[at_ + 1] != '!' &&
           document_[at_ + 1] != '?';
  };
  skip_space();
  if (at_tag()) {
    const bool indented = at_ != begin;
    text_ = {slice(begin, at_), true, true, indented};
    return true;
  }
  bool literal = true;
  for (at_ = find<&Block::markup>(at_); !at_tag(); at_ = find<&Block::markup>(at_)) {
    const char c = peek(at_);
    if (c == '&' || c == '<') literal = false;
    if (!skip_markup_in_text()) return false;
  }
  text_ = {slice(begin, at_), literal, false, has_space(begin, at_)};
  return true;
}

[[gnu::noinline]] bool Scanner::skip_markup_in_text() {
  const std::string_view ahead = rest();
  if (ahead.size() < 2) return fail({}, document_.size());
  if (ahead[0] == '&') return skip_reference();
  if (ahead.starts_with("]]>")) return fail("]]> is not allowed in text", at_);
  if (ahead.starts_with("<!--")) return skip_comment();
  if (ahead.starts_with("<?")) return skip_processing_instruction();
  if (ahead.starts_with("<![CDATA[")) {
    const std::size_t end = ahead.find("]]>");
    if (end == std::string_view::npos) return fail("this CDATA section is never closed", at_);
    at_ += end + 3;
    return true;
  }
  if (ahead[0] == '<') return fail("expected a comment or CDATA section after <!", at_);
  ++at_;
  return true;
}

[[gnu::noinline]] bool Scanner::skip_reference() {
  const std::size_t bytes = read_reference(rest()).bytes;
  at_ += bytes;
  return bytes != 0 || fail("& must start a predefined entity or a character reference; write &amp; for &", at_);
}

bool Scanner::skip_comment() {
  const std::size_t dashes = document_.find("--", at_ + 4);
  if (dashes == std::string_view::npos) return fail("this comment is never closed", at_);
  if (peek(dashes + 2) != '>') return fail("-- is not allowed inside a comment", dashes);
  at_ = dashes + 3;
  return true;
}

bool Scanner::skip_processing_instruction() {
  const std::size_t begin = at_;
  at_ += 2;
  if (!scan_name_part()) return false;
  if (equal_ignoring_case(slice(begin + 2, at_), "xml")) {
    return fail("the XML declaration must come first, and only once", begin);
  }
  const std::size_t end = document_.find("?>", at_);
  if (end == std::string_view::npos) return fail("this processing instruction is never closed", begin);
  if (end != at_ && !is_space(document_[at_])) return fail("expected blank space after the target", at_);
  at_ = end + 2;
  return true;
}

// A name without a colon.
inline bool Scanner::scan_name_part() {
  if (is_letter(peek(at_))) [[likely]] {
    const std::size_t stop = find<&Block::name_stop>(at_);
    if (xml::is_ascii(peek(stop))) [[likely]] {
      at_ = stop;
      return true;
    }
  }
  return scan_unusual_name_part();
}

[[gnu::noinline]] bool Scanner::scan_unusual_name_part() {
  if (!is_name_start(first_code_point(rest()).value)) return fail("expected a name; write &lt; for < in text", at_);
  at_ = find<&Block::name_stop>(at_);
  while (!xml::is_ascii(peek(at_))) {
    const CodePoint code = first_code_point(rest());
    if (!is_name_char(code.value)) break;
    at_ = find<&Block::name_stop>(at_ + code.bytes);
  }
  return true;
}

inline bool Scanner::scan_name(Name& name) {
  const std::size_t begin = at_;
  std::size_t local = begin;
  if (!scan_name_part()) return false;
  if (peek(at_) == ':') {
    local = ++at_;
    if (!scan_name_part()) return false;
  }
  name.qualified = slice(begin, at_);
  name.local = slice(local, at_);
  return at_ - begin <= kMaxNameBytes || fail("a name is longer than 256 bytes", begin);
}

inline bool Scanner::scan_start_tag() {
  if (depth_ == kMaxDepth) return fail("elements are nested more than 64 deep", at_);
  Element& element = open_[depth_++];
  element.begin = at_++;
  element.outer_bindings = binding_count_;
  attribute_count_ = 0;
  state_ = State::content;
  if (!scan_name(element.name)) return false;
  if (peek(at_) != '>' && !scan_attributes()) return false;
  element.content = ++at_;
  return resolve(element.name);
}

// Stops at the closing '>'.
[[gnu::noinline, gnu::flatten]] bool Scanner::scan_attributes() {
  for (;;) {
    const std::size_t before = at_;
    skip_space();
    if (peek(at_) == '/' && peek(at_ + 1) == '>') {
      state_ = State::in_empty_element;
      ++at_;
    }
    if (peek(at_) == '>') return resolve_attributes();
    if (at_ == before) return fail("expected blank space, > or /> in this tag", at_);
    if (!scan_attribute()) return false;
  }
}

inline bool Scanner::scan_attribute() {
  Attribute& attribute = attributes_[attribute_count_];
  const std::size_t begin = at_;
  if (!scan_name(attribute.name)) return false;
  if (peek(at_) != '=') skip_space();
  if (peek(at_) != '=') return fail("expected = after the attribute's name", at_);
  ++at_;
  if (!scan_attribute_value(attribute.value)) return false;
  if (attribute.name.qualified == "xmlns") return bind({}, attribute.value);
  if (prefix_of(attribute.name) == "xmlns") return bind(attribute.name.local, attribute.value);
  return ++attribute_count_ <= kMaxAttributes || fail("an element has more than 32 attributes", begin);
}

inline bool Scanner::scan_attribute_value(Text& value) {
  if (peek(at_) != '"') skip_space();
  const char quote = peek(at_);
  if (quote != '"' && quote != '\'') return fail("an attribute's value must be in quotes", at_);
  const std::size_t begin = ++at_;
  bool literal = true;
  for (at_ = find<&Block::markup>(at_); peek(at_) != quote; at_ = find<&Block::markup>(at_)) {
    if (at_ == document_.size() || document_[at_] == '<') {
      return fail("< is not allowed in an attribute's value; is a quote missing?", at_);
    }
    if (document_[at_] != '&') {
      ++at_;
    } else if (skip_reference()) {
      literal = false;
    } else {
      return false;
    }
  }
  value = {slice(begin, at_), literal, at_ == begin, has_space(begin, at_), true};
  ++at_;
  return true;
}

[[gnu::noinline]] bool Scanner::bind(std::string_view prefix, const Text& value) {
  const std::size_t offset = offset_of(value.raw);
  if (binding_count_ == kMaxNamespaces) return fail("more than 64 namespaces are declared at once", offset);
  if (value.raw.size() > kMaxNamespaceBytes) return fail("a namespace name is longer than 512 bytes", offset);
  for (std::size_t i = element().outer_bindings; i < binding_count_; ++i) {
    if (same(bindings_[i].prefix, prefix)) return fail("a namespace is declared twice in this tag", offset);
  }
  std::string_view uri = value.raw;
  if (!value.literal) {
    decoded_uris_.reserve(document_.size());  // decoding only shrinks, so earlier views stay valid
    const std::size_t from = decoded_uris_.size();
    append_value(decoded_uris_, value, Spacing::preserve);
    uri = std::string_view(decoded_uris_).substr(from);
  }
  const NamespaceId ns = namespaces_->find(uri);
  if (ns == kUnlistedNamespace && !is_uri_reference(uri)) return fail("a namespace name must be a URI", offset);
  if (ns == kNoNamespace && !prefix.empty()) return fail("a prefix cannot have an empty namespace name", offset);
  if ((prefix == "xml") != (ns == kXmlNamespace) || prefix == "xmlns" || uri == "http://www.w3.org/2000/xmlns/") {
    return fail("the prefixes xml and xmlns and their namespaces are reserved", offset);
  }
  bindings_[binding_count_++] = {prefix, uri, ns};
  return true;
}

inline bool Scanner::resolve(Name& name) {
  const Binding* binding = find_binding(prefix_of(name));
  if (binding == nullptr) return fail("this name's prefix is not declared", offset_of(name.qualified));
  name.uri = binding->uri;
  name.ns = binding->ns;
  return true;
}

bool Scanner::resolve_attributes() {
  for (std::size_t i = 0; i < attribute_count_; ++i) {
    Name& name = attributes_[i].name;
    name.uri = {};
    name.ns = kNoNamespace;
    if (name.local.size() != name.qualified.size() && !resolve(name)) return false;
    for (std::size_t earlier = 0; earlier < i; ++earlier) {
      const Name& other = attributes_[earlier].name;
      if (same(other.local, name.local) && other.uri == name.uri) {
        return fail("this attribute appears twice", offset_of(name.qualified));
      }
    }
  }
  return true;
}

inline bool Scanner::scan_end_tag() {
  const std::size_t begin = at_;
  const std::string_view expected = element().name.qualified;
  constexpr std::string_view kMismatch = "this end tag does not match the open element";
  at_ += 2 + expected.size();
  if (at_ > document_.size())
    return fail(kMismatch, document_.find('>', begin) == std::string_view::npos ? document_.size() : begin);
  if (!same(slice(begin + 2, at_), expected)) return fail(kMismatch, begin);
  if (peek(at_) != '>') {
    skip_space();
    if (peek(at_) != '>') return fail(kMismatch, at_ == document_.size() ? at_ : begin);
  }
  ++at_;
  state_ = State::after_end;
  return true;
}

}  // namespace eppgate::xml
