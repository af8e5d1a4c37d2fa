#include "gateway/schema/xsd_document.h"

#include <algorithm>
#include <memory>
#include <utility>

#include <rapidxml/rapidxml.hpp>

#include "gateway/xml/scanner.h"
#include "gateway/xml/transcoder.h"

namespace eppgate::schema {
namespace {

// The offset just past the construct at `at`, if it is a comment, an instruction or a quoted string.
std::size_t skip_opaque(std::string_view text, std::size_t at) {
  const auto past = [&](std::string_view close, std::size_t from) {
    const std::size_t found = text.find(close, at + from);
    return found == std::string_view::npos ? text.size() : found + close.size();
  };
  if (text.substr(at).starts_with("<!--")) return past("-->", 4);
  if (text.substr(at).starts_with("<?")) return past("?>", 2);
  if (text[at] == '"' || text[at] == '\'') return past(text.substr(at, 1), 1);
  return at + 1;
}

// Overwrites a DOCTYPE with spaces, so that positions stay true.
void blank_doctype(std::string& text) {
  std::size_t begin = 0;
  while (begin < text.size() && text.compare(begin, 9, "<!DOCTYPE") != 0) {
    if (text[begin] == '<' && text[begin + 1] != '?' && text[begin + 1] != '!') return;
    begin = skip_opaque(text, begin);
  }
  bool in_subset = false;
  for (std::size_t at = begin; at < text.size(); at = skip_opaque(text, at)) {
    if (text[at] == '[' || text[at] == ']') in_subset = text[at] == '[';
    if (text[at] != '>' || in_subset) continue;
    for (; begin <= at; ++begin) text[begin] = xml::is_space(text[begin]) ? text[begin] : ' ';
    return;
  }
}

class Converter {
 public:
  Converter(const std::string& file, std::string_view text, xml::Position start)
      : file_(file), text_(text), position_(start) {}

  // Offsets must not go backwards.
  Origin origin_at(std::size_t offset) {
    position_ = xml::position_after(text_.substr(offset_, offset - offset_), position_);
    offset_ = offset;
    return {file_, position_.line, position_.column};
  }

  // The scanner's depth limit bounds the recursion.
  XsdNode convert(const rapidxml::xml_node<>& element, std::map<std::string, std::string> prefixes) {
    XsdNode node{.origin = origin_at(static_cast<std::size_t>(element.name() - text_.data()) - 1),
                 .prefixes = std::move(prefixes)};
    for (const auto* each = element.first_attribute(); each != nullptr; each = each->next_attribute()) {
      const std::string name(each->name(), each->name_size());
      const xml::Text raw{{each->value(), each->value_size()}, false, false, true, true};
      const std::string value = xml::value_of(raw, name == "value" ? xml::Spacing::preserve : xml::Spacing::collapse);
      if (name == "xmlns" || name.starts_with("xmlns:")) {
        node.prefixes[name == "xmlns" ? "" : name.substr(6)] = value;
      } else if (name.find(':') == std::string::npos) {
        node.attributes[name] = value;
      }
    }
    const std::string qualified(element.name(), element.name_size());
    const std::size_t colon = qualified.find(':');
    node.name = qualified.substr(colon + 1);
    if (node.prefixes[colon == std::string::npos ? "" : qualified.substr(0, colon)] != kXsdUri) {
      throw LoadError(node.origin, "<" + qualified + "> is not in the namespace of XML Schema");
    }
    if (node.name == "annotation") return node;
    for (const auto* child = element.first_node(); child != nullptr; child = child->next_sibling()) {
      if (child->type() != rapidxml::node_element) continue;
      XsdNode converted = convert(*child, node.prefixes);
      if (converted.name != "annotation") node.children.push_back(std::move(converted));
    }
    return node;
  }

 private:
  const std::string& file_;
  std::string_view text_;
  xml::Position position_;
  std::size_t offset_ = 0;
};

}  // namespace

XsdNode read_xsd_document(const std::string& file, std::string_view bytes) {
  std::string buffer;
  const xml::Transcoded document = xml::to_utf8(bytes, buffer);
  std::string text(document.text);
  blank_doctype(text);
  Converter converter(file, text, document.start);
  if (!document.error.empty()) throw LoadError(converter.origin_at(text.size()), std::string(document.error));

  const xml::NamespaceTable namespaces;
  xml::Scanner scanner;
  scanner.reset(text, namespaces);
  for (xml::Event event = scanner.next(); event != xml::Event::done; event = scanner.next()) {
    if (event == xml::Event::error) {
      throw LoadError(converter.origin_at(std::min(scanner.error().offset, text.size())),
                      std::string(scanner.error().message));
    }
  }

  const auto tree = std::make_unique<rapidxml::xml_document<>>();
  try {
    tree->parse<rapidxml::parse_non_destructive | rapidxml::parse_no_data_nodes>(text.data());
  } catch (const rapidxml::parse_error& error) {
    throw LoadError(converter.origin_at(static_cast<std::size_t>(error.where<char>() - text.data())), error.what());
  }
  XsdNode root = converter.convert(*tree->first_node(), {{"", ""}, {"xml", std::string(xml::kXmlUri)}});
  if (root.name != "schema") throw LoadError(root.origin, "the root element of a schema must be <schema>");
  return root;
}

}  // namespace eppgate::schema
