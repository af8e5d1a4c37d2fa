#include "tests/support/referee.h"

#include <stdexcept>

#include <libxml/parser.h>
#include <libxml/xmlschemas.h>

#include "gateway/xml/scanner.h"

namespace eppgate::test {
namespace {

using Document = std::unique_ptr<xmlDoc, void (*)(xmlDoc*)>;

std::string text_of(const xmlChar* text) { return text != nullptr ? reinterpret_cast<const char*>(text) : ""; }

Document parsed(std::string_view document) {
  const std::unique_ptr<xmlParserCtxt, void (*)(xmlParserCtxt*)> context(xmlNewParserCtxt(), xmlFreeParserCtxt);
  Document tree(xmlCtxtReadMemory(
                    context.get(), document.data(), static_cast<int>(document.size()), nullptr, nullptr,
                    XML_PARSE_NONET | XML_PARSE_NOERROR | XML_PARSE_NOWARNING | XML_PARSE_NOCDATA | XML_PARSE_NOENT),
                xmlFreeDoc);
  if (context->nsWellFormed == 0) tree.reset();
  return tree;
}

void add_outline(std::string& out, const xmlNode* element) {
  out += "<{" + (element->ns != nullptr ? text_of(element->ns->href) : "") + '}' + text_of(element->name);
  for (const xmlAttr* attribute = element->properties; attribute != nullptr; attribute = attribute->next) {
    out += " {" + (attribute->ns != nullptr ? text_of(attribute->ns->href) : "") + '}' + text_of(attribute->name) + '=';
    if (attribute->children != nullptr) out += text_of(attribute->children->content);
  }
  out += '>';
  for (const xmlNode* child = element->children; child != nullptr; child = child->next) {
    if (child->type == XML_ELEMENT_NODE) add_outline(out, child);
    if (child->type == XML_TEXT_NODE) out += text_of(child->content);
  }
  out += "</>";
}

}  // namespace

std::optional<std::string> outline_by_libxml2(std::string_view document) {
  xmlSetStructuredErrorFunc(nullptr, [](void*, xmlError*) {});
  const Document tree = parsed(document);
  if (!tree) return {};
  std::string outline;
  add_outline(outline, xmlDocGetRootElement(tree.get()));
  return outline;
}

std::optional<std::string> outline_by_scanner(std::string_view document, xml::InstructionSet set) {
  static const xml::NamespaceTable namespaces;
  xml::Scanner scanner(set);
  scanner.reset(document, namespaces);
  std::string outline;
  const auto add_name = [&](const xml::Name& name) {
    outline.append("{").append(name.uri).append("}").append(name.local);
  };
  for (xml::Event event = scanner.next(); event != xml::Event::done; event = scanner.next()) {
    if (event == xml::Event::error) return {};
    std::string scratch;
    outline += xml::value_of(scanner.text(), xml::Spacing::preserve, scratch);
    outline += event == xml::Event::end ? "</" : "<";
    if (event == xml::Event::start) add_name(scanner.element().name);
    for (const xml::Attribute& attribute :
         event == xml::Event::start ? scanner.attributes() : std::span<const xml::Attribute>()) {
      outline += ' ';
      add_name(attribute.name);
      outline.append("=").append(xml::value_of(attribute.value, xml::Spacing::preserve, scratch));
    }
    outline += '>';
  }
  return outline;
}

RefereeSchema::RefereeSchema(const std::filesystem::path& file) {
  xmlSetStructuredErrorFunc(nullptr, [](void*, xmlError*) {});
  const std::unique_ptr<xmlSchemaParserCtxt, void (*)(xmlSchemaParserCtxt*)> parser(
      xmlSchemaNewParserCtxt(file.c_str()), xmlSchemaFreeParserCtxt);
  const std::shared_ptr<xmlSchema> schema(xmlSchemaParse(parser.get()), xmlSchemaFree);
  if (!schema) throw std::runtime_error("libxml2 cannot load " + file.string());
  schema_ = schema;
  context_ = std::shared_ptr<xmlSchemaValidCtxt>(xmlSchemaNewValidCtxt(schema.get()), xmlSchemaFreeValidCtxt);
}

std::string RefereeSchema::objection_to(std::string_view document) const {
  const Document tree = parsed(document);
  if (!tree) return "not well-formed";
  auto* context = static_cast<xmlSchemaValidCtxt*>(context_.get());
  std::string objection;
  xmlSchemaSetValidStructuredErrors(
      context, [](void* text, xmlError* error) { *static_cast<std::string*>(text) += error->message; }, &objection);
  return xmlSchemaValidateDoc(context, tree.get()) == 0 ? "" : "invalid: " + objection;
}

}  // namespace eppgate::test
