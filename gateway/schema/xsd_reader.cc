#include "gateway/schema/xsd_reader.h"

#include <initializer_list>
#include <sstream>
#include <utility>

#include "gateway/schema/simple_type.h"
#include "gateway/xml/namespaces.h"

namespace eppgate::schema {
namespace {

using xml::is_among;

[[noreturn]] void unsupported(const XsdNode& node) {
  throw LoadError(node.origin, "<" + node.name + "> is not supported here");
}

// `id` and `final` say nothing about documents, so they pass everywhere.
void allow_attributes(const XsdNode& node, std::initializer_list<std::string_view> allowed) {
  for (const auto& [name, value] : node.attributes) {
    if (!is_among(name, allowed) && name != "id" && name != "final") {
      throw LoadError(node.origin, "the attribute " + name + " on <" + node.name + "> is not supported");
    }
  }
}

void allow_no_children(const XsdNode& node) {
  if (!node.children.empty()) unsupported(node.children[0]);
}

const XsdNode& only_child(const XsdNode& node) {
  if (node.children.empty()) throw LoadError(node.origin, "<" + node.name + "> must not be empty");
  if (node.children.size() > 1) unsupported(node.children[1]);
  return node.children[0];
}

std::string optional(const XsdNode& node, const std::string& name, const std::string& otherwise = {}) {
  const auto found = node.attributes.find(name);
  return found == node.attributes.end() ? otherwise : found->second;
}

std::string required(const XsdNode& node, const std::string& name) {
  if (!node.attributes.contains(name)) throw LoadError(node.origin, "<" + node.name + "> needs the attribute " + name);
  return node.attributes.at(name);
}

std::optional<std::string> default_of(const XsdNode& node) {
  for (const char* name : {"default", "fixed"}) {
    if (node.attributes.contains(name)) return node.attributes.at(name);
  }
  return {};
}

// The first of `choices` is the default.
std::string one_of(const XsdNode& node, const std::string& name, std::initializer_list<std::string_view> choices) {
  std::string value = optional(node, name, std::string(*choices.begin()));
  if (!is_among(value, choices)) throw LoadError(node.origin, name + "=\"" + value + "\" is not supported");
  return value;
}

bool flag(const XsdNode& node, const std::string& name) {
  return is_among(one_of(node, name, {"false", "0", "true", "1"}), {"true", "1"});
}

std::vector<std::string> words(const std::string& text) {
  std::vector<std::string> found;
  std::istringstream in(text);
  for (std::string word; in >> word;) found.push_back(word);
  return found;
}

template <class Source>
void define(std::map<std::string, Source>& definitions, const XsdNode& node, Source source) {
  const std::string name = required(node, "name");
  if (!has_syntax(name, Syntax::local_name)) throw LoadError(node.origin, "'" + name + "' is not a valid name");
  const auto [entry, fresh] = definitions.emplace(name, std::move(source));
  if (!fresh) throw LoadError(node.origin, name + " is already defined in " + entry->second.origin.file);
}

class XsdReader {
 public:
  XsdReader(const XsdNode& schema, const std::string& uri, Module& module)
      : schema_(schema), uri_(uri), module_(module) {}

  void read_definitions() {
    allow_attributes(schema_,
                     {"targetNamespace", "elementFormDefault", "attributeFormDefault", "version", "finalDefault"});
    for (const XsdNode& node : schema_.children) {
      if (node.name == "element") {
        allow_attributes(node, {"name", "type", "default", "nillable", "abstract", "substitutionGroup"});
        define(module_.elements, node, element(node, uri_));
      } else if (node.name == "simpleType" || node.name == "complexType") {
        define(module_.types, node, type(node));
      } else if (node.name == "group") {
        allow_attributes(node, {"name"});
        define(module_.groups, node, particle(only_child(node)));
      } else if (node.name == "attribute") {
        define(module_.attributes, node, attribute(node, uri_));
      } else if (node.name == "attributeGroup") {
        allow_attributes(node, {"name"});
        AttributeSet set{.origin = node.origin};
        for (const XsdNode& child : node.children) add_attribute(child, set);
        define(module_.attribute_groups, node, std::move(set));
      } else if (node.name != "import" && node.name != "include") {
        unsupported(node);
      }
    }
  }

 private:
  [[nodiscard]] QName resolve(const XsdNode& node, const std::string& name) const {
    const std::size_t colon = name.find(':');
    const auto uri = node.prefixes.find(colon == std::string::npos ? "" : name.substr(0, colon));
    if (uri == node.prefixes.end()) throw LoadError(node.origin, "the prefix of " + name + " is not declared");
    const std::string local = name.substr(colon + 1);
    if (!has_syntax(local, Syntax::local_name)) throw LoadError(node.origin, "'" + name + "' is not a valid name");
    // A file with no namespace of its own takes that of the file that includes it.
    const bool adopted = uri->second.empty() && !schema_.attributes.contains("targetNamespace");
    return {adopted ? uri_ : uri->second, local};
  }

  [[nodiscard]] std::string local_namespace(const XsdNode& node) const {
    const bool own_form = node.attributes.contains("form");
    const std::string form =
        one_of(own_form ? node : schema_, own_form ? "form" : node.name + "FormDefault", {"unqualified", "qualified"});
    return form == "qualified" ? uri_ : "";
  }

  QName anonymous(TypeSource source) { return {uri_, module_.add_anonymous(std::move(source))}; }

  // The type that `node` names in `attribute` or holds as its first child; `used` counts that child.
  QName type_of(const XsdNode& node, const std::string& attribute, std::size_t& used) {
    if (node.attributes.contains(attribute)) return resolve(node, required(node, attribute));
    if (node.children.empty() || !node.children[0].name.ends_with("Type")) return {};
    return anonymous(type(node.children[used++]));
  }

  ElementSource element(const XsdNode& node, const std::string& uri) {
    std::size_t used = 0;
    ElementSource source{node.origin, {uri, required(node, "name")}, type_of(node, "type", used)};
    if (node.attributes.contains("substitutionGroup"))
      source.substitutes = resolve(node, required(node, "substitutionGroup"));
    source.abstract = flag(node, "abstract");
    source.nillable = flag(node, "nillable");
    source.default_value = default_of(node);
    for (; used < node.children.size(); ++used) source.uniques.push_back(unique(node.children[used]));
    return source;
  }

  [[nodiscard]] UniqueSource unique(const XsdNode& node) const {
    if (node.name != "unique") unsupported(node);
    allow_attributes(node, {"name"});
    if (node.children.size() == 2 && node.children[0].name == "selector" && node.children[1].name == "field") {
      const std::string child = required(node.children[0], "xpath");
      const std::string field = required(node.children[1], "xpath");
      const bool simple_field =
          field == "." || (field.starts_with('@') && has_syntax(field.substr(1), Syntax::local_name));
      if (has_syntax(child, Syntax::name) && simple_field) {
        return {child.find(':') == std::string::npos ? QName{"", child} : resolve(node.children[0], child),
                field.substr(1)};
      }
    }
    throw LoadError(node.origin, "<unique> is supported with a selector that names a child, and one field, . or @name");
  }

  TypeSource type(const XsdNode& node) {
    if (node.name == "simpleType") return simple_type(node);
    if (node.name != "complexType") unsupported(node);
    allow_attributes(node, {"name", "mixed"});
    TypeSource source{.origin = node.origin, .mixed = flag(node, "mixed")};
    const XsdNode* body = &node;
    if (!node.children.empty() && is_among(node.children[0].name, {"simpleContent", "complexContent"})) {
      const XsdNode& content = only_child(node);
      allow_attributes(content, {"mixed"});
      if (content.attributes.contains("mixed")) source.mixed = flag(content, "mixed");
      body = &only_child(content);
      if (body->name == "extension") {
        source.kind = TypeSource::Kind::complex_extension;
      } else if (body->name != "restriction" || content.name == "simpleContent") {
        unsupported(*body);
      }
      allow_attributes(*body, {"base"});
      source.base = resolve(*body, required(*body, "base"));
      source.origin = body->origin;
    }
    source.attributes.origin = source.origin;
    for (const XsdNode& child : body->children) {
      if (&child == body->children.data() && is_among(child.name, {"sequence", "choice", "all", "group"})) {
        source.content = particle(child);
      } else {
        add_attribute(child, source.attributes);
      }
    }
    return source;
  }

  TypeSource simple_type(const XsdNode& parent) {
    allow_attributes(parent, {"name"});
    const XsdNode& node = only_child(parent);
    TypeSource source{.origin = node.origin};
    if (node.name == "union") {
      allow_attributes(node, {"memberTypes"});
      source.kind = TypeSource::Kind::union_of;
      for (const std::string& name : words(optional(node, "memberTypes")))
        source.members.push_back(resolve(node, name));
      for (const XsdNode& child : node.children) source.members.push_back(anonymous(type(child)));
      if (source.members.empty()) throw LoadError(node.origin, "<union> needs member types");
      return source;
    }
    const bool list = node.name == "list";
    if (!list && node.name != "restriction") unsupported(node);
    const std::string base = list ? "itemType" : "base";
    allow_attributes(node, {base});
    source.kind = list ? TypeSource::Kind::list : TypeSource::Kind::restriction;
    std::size_t used = 0;
    source.base = type_of(node, base, used);
    if (source.base.empty()) required(node, base);
    for (; used < node.children.size(); ++used) {
      const XsdNode& facet = node.children[used];
      if (list || !is_among(facet.name,
                            {"length", "minLength", "maxLength", "pattern", "enumeration", "whiteSpace", "minInclusive",
                             "maxInclusive", "minExclusive", "maxExclusive", "totalDigits", "fractionDigits"})) {
        unsupported(facet);
      }
      allow_attributes(facet, {"value", "fixed"});
      source.facets.push_back({facet.name, required(facet, "value"), facet.origin});
    }
    return source;
  }

  Particle particle(const XsdNode& node) {
    Particle source{.origin = node.origin, .min = read_count(optional(node, "minOccurs", "1"), node.origin)};
    const std::string max = optional(node, "maxOccurs", "1");
    source.max = max == "unbounded" ? kUnbounded : read_count(max, node.origin);
    if (source.min > source.max) throw LoadError(node.origin, "minOccurs is above maxOccurs");
    if (node.name == "group" || (node.name == "element" && node.attributes.contains("ref"))) {
      allow_attributes(node, {"minOccurs", "maxOccurs", "ref"});
      allow_no_children(node);
      source.kind = node.name == "group" ? Particle::Kind::group_reference : Particle::Kind::element_reference;
      source.reference = resolve(node, required(node, "ref"));
    } else if (node.name == "element") {
      allow_attributes(node, {"minOccurs", "maxOccurs", "name", "type", "default", "nillable", "form"});
      source.kind = Particle::Kind::element;
      source.element = element(node, local_namespace(node));
    } else if (node.name == "any") {
      allow_attributes(node, {"minOccurs", "maxOccurs", "namespace", "processContents"});
      source.kind = Particle::Kind::wildcard;
      source.wildcard = wildcard(node);
    } else {
      if (!is_among(node.name, {"sequence", "choice", "all"})) unsupported(node);
      allow_attributes(node, {"minOccurs", "maxOccurs"});
      if (node.name == "choice") source.kind = Particle::Kind::choice;
      if (node.name == "all") source.kind = Particle::Kind::all;
      for (const XsdNode& child : node.children) source.children.push_back(particle(child));
    }
    return source;
  }

  [[nodiscard]] WildcardSource wildcard(const XsdNode& node) const {
    allow_no_children(node);
    WildcardSource source;
    const std::string processing = one_of(node, "processContents", {"strict", "lax", "skip"});
    if (processing != "strict") source.processing = processing == "lax" ? Processing::lax : Processing::skip;
    const std::string namespaces = optional(node, "namespace", "##any");
    if (namespaces == "##other") source.uris = {"", uri_};
    if (namespaces == "##any" || namespaces == "##other") return source;
    source.negated = false;
    for (std::string word : words(namespaces)) {
      if (word == "##targetNamespace") word = uri_;
      source.uris.push_back(word == "##local" ? "" : word);
    }
    return source;
  }

  AttributeSource attribute(const XsdNode& node, const std::string& uri) {
    const std::string use = one_of(node, "use", {"optional", "required", "prohibited"});
    AttributeSource source{.origin = node.origin,
                           .required = use == "required",
                           .prohibited = use == "prohibited",
                           .default_value = default_of(node)};
    if (node.attributes.contains("ref") && !node.attributes.contains("name")) {
      allow_attributes(node, {"ref", "use", "default"});
      allow_no_children(node);
      source.name = resolve(node, required(node, "ref"));
      if (source.name == QName{std::string(xml::kXmlUri), "lang"}) source.type = xsd_name("language");
      return source;
    }
    allow_attributes(node, {"name", "type", "use", "default", "fixed", "form"});
    std::size_t used = 0;
    source.name = {uri, required(node, "name")};
    source.type = type_of(node, "type", used);
    if (used < node.children.size()) unsupported(node.children[used]);
    if (source.type.empty()) source.type = xsd_name("anySimpleType");
    if (node.attributes.contains("fixed")) {
      source.type = anonymous({.kind = TypeSource::Kind::restriction,
                               .origin = node.origin,
                               .base = source.type,
                               .facets = {{"enumeration", required(node, "fixed"), node.origin}}});
    }
    return source;
  }

  void add_attribute(const XsdNode& node, AttributeSet& set) {
    if (node.name == "attribute") {
      set.attributes.push_back(attribute(node, local_namespace(node)));
    } else if (node.name == "attributeGroup") {
      allow_attributes(node, {"ref"});
      allow_no_children(node);
      set.groups.push_back(resolve(node, required(node, "ref")));
    } else if (node.name == "anyAttribute") {
      allow_attributes(node, {"namespace", "processContents"});
      set.wildcard = wildcard(node);
    } else {
      unsupported(node);
    }
  }

  const XsdNode& schema_;
  const std::string& uri_;
  Module& module_;
};

}  // namespace

void read_xsd(const XsdNode& schema, const std::string& uri, Module& module) {
  XsdReader(schema, uri, module).read_definitions();
  for (const auto& [prefix, bound] : schema.prefixes) {
    if (bound == uri && prefix != "epp" && module.prefix.empty()) module.prefix = prefix;
  }
}

}  // namespace eppgate::schema
