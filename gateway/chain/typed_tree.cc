#include "gateway/chain/typed_tree.h"

#include "config/address.h"
#include "gateway/epp/dns_name.h"
#include "gateway/epp/names.h"
#include "gateway/epp/time.h"
#include "gateway/schema/declaration.h"
#include "gateway/xml/path.h"

namespace eppgate::chain {
namespace {

// In a registry's own version of the domain, host or fee mapping, what reads as a number is taken for one.
std::vector<std::string> spellings_by(const schema::SimpleType* type, const xml::Node& node,
                                      const std::string& written) {
  std::vector<std::string> spellings;
  if (type != nullptr) {
    spellings = type->spellings_of(written);
  } else if (epp::is_dns_name_element(node.uri, "name") && schema::has_syntax(written, schema::Syntax::decimal)) {
    spellings = schema::usual_spellings(written, schema::Syntax::decimal);
  }
  const bool is_code = node.name == "cc" || node.name == "lang";  // of a country or a language
  if (is_code) std::ranges::copy(schema::in_both_cases(written), std::back_inserter(spellings));
  spellings.push_back(written);
  return spellings;
}

}  // namespace

TypedTree::TypedTree(const schema::Grammar& grammar, const xml::Node& root) : grammar_(grammar) { add(root, nullptr); }

void TypedTree::add(const xml::Node& node, const schema::Type* parent) {
  const schema::Element* element = schema::declaration_of(grammar_, parent, node.uri, node.name);
  if (element != nullptr) declarations_[&node] = element;
  for (const xml::Node& child : node.children) add(child, element != nullptr ? element->type : nullptr);
}

const schema::Element* TypedTree::declaration_of(const xml::Node& node) const {
  const auto found = declarations_.find(&node);
  return found == declarations_.end() ? nullptr : found->second;
}

bool TypedTree::holds_dns_name(const xml::Node& node) const {
  if (epp::is_dns_name_element(node.uri, node.name)) return true;
  const schema::Element* element = declaration_of(node);
  const auto& shared_types = grammar_.namespaces[grammar_.table.find(epp::kSharedTypesUri)].types;
  const auto label = shared_types.find("labelType");
  if (element == nullptr || label == shared_types.end()) return false;
  const schema::Type* type = element->type;
  while (type != nullptr && type != label->second) type = type->base;
  return type != nullptr;
}

std::vector<std::string> TypedTree::spellings_of(const xml::Node& node, const std::string& attribute) const {
  const schema::Element* element = declaration_of(node);
  if (!attribute.empty()) {
    const schema::Attribute* declared =
        element != nullptr ? schema::declaration_of(*element->type, attribute) : nullptr;
    const schema::SimpleType* type = declared != nullptr ? declared->type : nullptr;
    if (xml::find_attribute(node, attribute) != nullptr) return spellings_by(type, node, node.attribute(attribute));
    if (declared == nullptr || !declared->default_value) return {};
    return spellings_by(type, node, *declared->default_value);
  }
  const std::string written = node.token();
  const bool has_default = element != nullptr && element->default_value && node.text.empty();
  std::vector<std::string> spellings = spellings_by(element != nullptr ? element->type->value : nullptr, node,
                                                    has_default ? *element->default_value : written);
  if (has_default) spellings.push_back(written);
  if (holds_dns_name(node)) spellings.push_back(epp::canonical_name(written));
  const auto address = node.name == "addr" || node.name == "hostAddr" ? config::Address::parse(written) : std::nullopt;
  if (address) spellings.push_back(address->text());
  return spellings;
}

std::string TypedTree::value_of(const xml::Node& node, const std::string& attribute) const {
  const std::vector<std::string> spellings = spellings_of(node, attribute);
  const std::string& first = spellings.front();
  if (const auto time = epp::parse_time(first)) return epp::format_time(*time);
  // Registries' own mappings have this one too.
  if (attribute == "avail" && schema::has_syntax(first, schema::Syntax::boolean))
    return schema::usual_spellings(first, schema::Syntax::boolean).front();
  const bool is_name_or_address = holds_dns_name(node) || node.name == "addr" || node.name == "hostAddr";
  return attribute.empty() && is_name_or_address ? spellings.back() : first;
}

bool TypedTree::has_default_value(const xml::Node& node, const std::string& attribute) const {
  const schema::Element* element = declaration_of(node);
  const schema::Attribute* declared = element != nullptr ? schema::declaration_of(*element->type, attribute) : nullptr;
  return declared != nullptr && declared->default_value &&
         std::ranges::count(spellings_of(node, attribute), *declared->default_value) != 0;
}

bool TypedTree::needs_children(const xml::Node& node) const {
  const schema::Element* element = declaration_of(node);
  return element != nullptr && element->type->start != nullptr && !element->type->start->accepting;
}

}  // namespace eppgate::chain
