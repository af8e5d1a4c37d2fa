#include "gateway/xml/indent.h"

#include <algorithm>

#include "gateway/xml/characters.h"
#include "gateway/xml/tree.h"

namespace eppgate::xml {
namespace {

// By its bytes, so that a comment between the elements is not lost.
bool holds_only_elements(const Node& node) {
  const char* from = node.inner.data();
  for (const Node& child : node.children) {
    if (!std::all_of(from, child.source.data(), is_space)) return false;
    from = child.source.end();
  }
  return !node.children.empty() && std::all_of(from, node.inner.end(), is_space);
}

void append_indented(std::string& out, const Node& node, std::size_t indent) {
  out.append(indent, ' ');
  if (node.name == "signedMark" || !holds_only_elements(node)) {
    out.append(node.source).append("\n");
    return;
  }
  out.append(node.source.begin(), node.inner.begin()).append("\n");
  for (const Node& child : node.children) append_indented(out, child, indent + 2);
  out.append(indent, ' ').append(node.inner.end(), node.source.end()).append("\n");
}

}  // namespace

std::string indented(std::string_view bytes) {
  const auto root = parse_tree(bytes);
  if (!root || root->source.empty()) return std::string(bytes);
  std::string out(bytes.begin(), root->source.begin());
  if (out.ends_with('>')) out += '\n';
  append_indented(out, *root, 0);
  out.append(root->source.end(), bytes.end());
  while (is_space(out.back())) out.pop_back();
  return out;
}

}  // namespace eppgate::xml
