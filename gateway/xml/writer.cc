#include "gateway/xml/writer.h"

#include "gateway/xml/namespaces.h"
#include "gateway/xml/text.h"

namespace eppgate::xml {

Writer& Writer::open(std::string_view name, Attributes attributes) {
  start_tag(name, attributes);
  out_ += '>';
  open_.emplace_back(name);
  return *this;
}

Writer& Writer::close() {
  out_.append("</").append(open_.back()).append(">");
  open_.pop_back();
  return *this;
}

Writer& Writer::leaf(std::string_view name, std::string_view text, Attributes attributes) {
  start_tag(name, attributes);
  if (text.empty()) return raw("/>");
  out_ += '>';
  append_escaped(out_, text);
  return raw("</").raw(name).raw(">");
}

Writer& Writer::raw(std::string_view markup) {
  out_ += markup;
  return *this;
}

Writer& Writer::copy(const Node& node, PrefixOf prefix_of) {
  copy_within(node, prefix_of, nullptr);
  return *this;
}

void Writer::start_tag(std::string_view name, Attributes attributes) {
  raw("<").raw(name);
  for (const auto& [key, value] : attributes) {
    if (!value.empty()) attribute(key, value);
  }
}

void Writer::attribute(std::string_view name, std::string_view value) {
  raw(" ").raw(name).raw("=\"");
  append_escaped(out_, value);
  raw("\"");
}

// The scanner's depth limit bounds the recursion.
void Writer::copy_within(const Node& node, PrefixOf prefix_of, const Node* parent) {
  const std::string prefix(prefix_of(node.uri));
  const std::string name = prefix.empty() ? node.name : prefix + ':' + node.name;
  raw("<").raw(name);
  if (parent == nullptr || parent->uri != node.uri) attribute(prefix.empty() ? "xmlns" : "xmlns:" + prefix, node.uri);
  int declared = 0;
  for (const Node::Attribute& each : node.attributes) {
    if (each.uri.empty()) {
      attribute(each.name, each.value);
    } else if (each.uri == kXmlUri) {
      attribute("xml:" + each.name, each.value);
    } else {
      const std::string own_prefix = 'a' + std::to_string(++declared);
      attribute("xmlns:" + own_prefix, each.uri);
      attribute(own_prefix + ':' + each.name, each.value);
    }
  }
  if (node.children.empty() && node.text.empty()) {
    raw("/>");
    return;
  }
  raw(">");
  for (const Node& child : node.children) {
    append_escaped(out_, child.text_before);
    copy_within(child, prefix_of, &node);
  }
  append_escaped(out_, node.text);
  raw("</").raw(name).raw(">");
}

}  // namespace eppgate::xml
