#include "gateway/schema/compiler.h"

#include <algorithm>
#include <utility>

#include "gateway/schema/automaton.h"

namespace eppgate::schema {
namespace {

constexpr int kMaxDerivationDepth = 32;
constexpr std::size_t kMaxParticles = 500'000;  // groups that hold groups multiply

bool is_empty(const Term& term) {
  return term.max == 0 ||
         (term.kind != Term::Kind::leaf && term.children.empty() && (term.kind != Term::Kind::choice || term.min == 0));
}

void list_children(const Term& term, Type& type) {
  if (term.kind == Term::Kind::leaf) type.children.push_back(term.leaf);
  for (const Term& child : term.children) list_children(child, type);
}

void check_depth(int depth, const Origin& origin) {
  if (depth > kMaxDerivationDepth) throw LoadError(origin, "this definition refers to itself, or is nested too deep");
}

bool is_simple(const TypeSource& source) {
  using enum TypeSource::Kind;
  return source.kind == restriction || source.kind == list || source.kind == union_of;
}

class Compiler {
 public:
  Compiler(const Model& built_in, const Model& loaded, Grammar& grammar) : built_in_(built_in), grammar_(grammar) {
    for (const Model* model : {&loaded, &built_in}) {
      for (const auto& [uri, module] : *model) modules_.emplace(uri, &module);
    }
  }

  void run() {
    add_any_type();
    for (const auto& [uri, module] : modules_) {
      for (const auto& [name, element] : module->elements) {
        if (!element.substitutes.empty()) substitutes_.emplace(element.substitutes, &element);
      }
    }
    for (const auto& [uri, module] : modules_) add_namespace(uri, *module);
    // Elements get their types last, since a type may hold an element of its own type.
    while (!untyped_.empty()) {
      const auto [element, source] = untyped_.back();
      untyped_.pop_back();
      element->type = type_of_element(*source, 0);
    }
  }

 private:
  void add_namespace(const std::string& uri, const Module& module) {
    Namespace compiled{true, module.prefix, {}, {}};
    for (const auto& [name, element] : module.elements) compiled.elements.push_back(element_of(element));
    for (const auto& [name, type] : module.types) compiled.types.emplace(name, type_of(type, 0));
    slot_of(uri) = std::move(compiled);
  }

  Namespace& slot_of(std::string_view uri) {
    const xml::NamespaceId id = grammar_.table.add(uri);
    grammar_.namespaces.resize(grammar_.table.size());
    return grammar_.namespaces[id];
  }

  void add_any_type() {
    const Wildcard* anything = wildcard_of({true, {}, Processing::lax});
    Type& type = grammar_.types.emplace_back();
    type.content = Content::mixed;
    type.other_attributes = anything;
    Term& content = contents_[&type];
    content = {Term::Kind::leaf, 0, kUnbounded, {}, {.wildcard = anything}};
    list_children(content, type);
    build_automaton(content, {}, type, grammar_.states);
    grammar_.any_type = &type;
    slot_of(kXsdUri).types.emplace("anyType", &type);
    for (const char* name : {"string", "token", "boolean"}) type_named(xsd_name(name), {}, 0);  // for xsi:type
  }

  // A built-in grammar keeps its own definition where a registry's modified copy of a namespace lacks one.
  template <class Source>
  const Source& find(std::map<std::string, Source> Module::* kind, const QName& name, const Origin& origin) const {
    const auto module = modules_.find(name.uri);
    if (module == modules_.end()) {
      throw LoadError(origin, name.local + " is in the namespace '" + name.uri + "', which no schema defines");
    }
    const auto& definitions = module->second->*kind;
    if (const auto found = definitions.find(name.local); found != definitions.end()) return found->second;
    if (origin.built_in && built_in_.contains(name.uri)) {
      const auto& own = built_in_.at(name.uri).*kind;
      if (own.contains(name.local)) return own.at(name.local);
    }
    throw LoadError(origin, name.local + " is not defined in the namespace '" + name.uri + "'");
  }

  const Wildcard* wildcard_of(const WildcardSource& source) {
    Wildcard wildcard{source.negated, {}, source.processing};
    for (const std::string& uri : source.uris) wildcard.namespaces.push_back(grammar_.table.add(uri));
    return &grammar_.wildcards.emplace_back(std::move(wildcard));
  }

  const Element* element_of(const ElementSource& source) {
    const Element*& known = elements_[&source];
    if (known != nullptr) return known;
    Element& element = grammar_.elements.emplace_back(Element{grammar_.table.add(source.name.uri),
                                                              source.name.local,
                                                              nullptr,
                                                              source.abstract,
                                                              source.nillable,
                                                              source.default_value,
                                                              {}});
    for (const UniqueSource& unique : source.uniques) {
      element.uniques.push_back({grammar_.table.add(unique.child.uri), unique.child.local, unique.attribute});
    }
    untyped_.emplace_back(&element, &source);
    return known = &element;
  }

  const Type* type_of_element(const ElementSource& source, int depth) {
    check_depth(depth, source.origin);
    const Type* inherited = grammar_.any_type;
    if (!source.substitutes.empty()) {
      inherited = type_of_element(find(&Module::elements, source.substitutes, source.origin), depth + 1);
    }
    return source.type.empty() ? inherited : type_named(source.type, source.origin, 0);
  }

  const Type* type_named(const QName& name, const Origin& origin, int depth) {
    if (name.uri != kXsdUri) return type_of(find(&Module::types, name, origin), depth + 1);
    auto& known = slot_of(kXsdUri).types;
    if (const auto found = known.find(name.local); found != known.end()) return found->second;
    auto value = SimpleType::built_in(name.local);
    if (!value) throw LoadError(origin, "the type xs:" + name.local + " is not supported");
    return known[name.local] = add_simple(std::move(*value), grammar_.any_type);
  }

  const SimpleType& value_named(const QName& name, const Origin& origin, int depth) {
    // A complex type is not even compiled here, since it may be the one whose attribute this is.
    const bool complex = name.uri != kXsdUri && !is_simple(find(&Module::types, name, origin));
    const Type* type = complex ? nullptr : type_named(name, origin, depth);
    if (type == nullptr || type->complex) throw LoadError(origin, name.local + " is not a simple type");
    return *type->value;
  }

  const Type* add_simple(SimpleType value, const Type* base) {
    Type& type = grammar_.types.emplace_back();
    type.content = Content::simple;
    type.complex = false;
    type.value = &grammar_.simple_types.emplace_back(std::move(value));
    type.base = base;
    return &type;
  }

  const Type* type_of(const TypeSource& source, int depth) {
    if (const auto known = types_.find(&source); known != types_.end()) return known->second;
    check_depth(depth, source.origin);
    const Type* type = compile_type(source, depth);
    types_.emplace(&source, type);
    return type;
  }

  const Type* compile_type(const TypeSource& source, int depth) {
    switch (source.kind) {
      case TypeSource::Kind::restriction:
        return add_simple(value_named(source.base, source.origin, depth).restricted(source.facets),
                          type_named(source.base, source.origin, depth));
      case TypeSource::Kind::list:
        return add_simple(SimpleType::list_of(value_named(source.base, source.origin, depth)), grammar_.any_type);
      case TypeSource::Kind::union_of: {
        std::vector<const SimpleType*> members;
        members.reserve(source.members.size());
        for (const QName& member : source.members) members.push_back(&value_named(member, source.origin, depth));
        return add_simple(SimpleType::union_of(std::move(members)), grammar_.any_type);
      }
      default:
        return compile_complex(source, *type_named(source.base, source.origin, depth));
    }
  }

  const Type* compile_complex(const TypeSource& source, const Type& base) {
    const bool extends = source.kind == TypeSource::Kind::complex_extension;
    Type& type = grammar_.types.emplace_back();
    type.base = &base;
    type.attributes = base.attributes;
    if (extends) type.other_attributes = base.other_attributes;
    add_attributes(source.attributes, type, 0);
    type.required_attributes =
        static_cast<std::size_t>(std::ranges::count(type.attributes, true, &Attribute::required));

    Term content = term_of(source.content, 0);
    if (base.content == Content::simple) {
      if (!extends || !is_empty(content))
        throw LoadError(source.origin, "a type with a text value can only gain attributes");
      type.content = Content::simple;
      type.value = base.value;
      return &type;
    }
    if (extends && base.content != Content::empty) {
      const Term& inherited = contents_.at(&base);
      content = is_empty(content) ? inherited : Term{Term::Kind::sequence, 1, 1, {inherited, content}, {}};
    }
    type.content = is_empty(content) ? Content::empty : Content::elements;
    if (source.mixed || (extends && base.content == Content::mixed)) type.content = Content::mixed;
    list_children(content, type);
    build_automaton(contents_[&type] = std::move(content), source.origin, type, grammar_.states);
    return &type;
  }

  void add_attributes(const AttributeSet& set, Type& type, int depth) {
    check_depth(depth, set.origin);
    spend(set.origin);
    for (const QName& group : set.groups)
      add_attributes(find(&Module::attribute_groups, group, set.origin), type, depth + 1);
    if (set.wildcard) type.other_attributes = wildcard_of(*set.wildcard);
    for (const AttributeSource& use : set.attributes) {
      const xml::NamespaceId ns = grammar_.table.add(use.name.uri);
      std::erase_if(type.attributes, [&](const Attribute& old) { return old.ns == ns && old.name == use.name.local; });
      if (use.prohibited) continue;
      const AttributeSource& declared = use.type.empty() ? find(&Module::attributes, use.name, use.origin) : use;
      type.attributes.push_back({ns, use.name.local,
                                 &value_named(declared.type, declared.origin, kMaxDerivationDepth / 2), use.required,
                                 use.default_value ? use.default_value : declared.default_value});
    }
  }

  void spend(const Origin& origin) {
    if (++particles_ > kMaxParticles)
      throw LoadError(origin, "the schemas are too large once their groups are expanded");
  }

  Term term_of(const Particle& particle, int depth) {
    check_depth(depth, particle.origin);
    spend(particle.origin);
    Term term{Term::Kind::leaf, particle.min, particle.max, {}, {}};
    switch (particle.kind) {
      case Particle::Kind::element:
        term.leaf = edge_to(particle.element);
        return term;
      case Particle::Kind::wildcard:
        term.leaf.wildcard = wildcard_of(particle.wildcard);
        return term;
      case Particle::Kind::element_reference: {
        const ElementSource& head = find(&Module::elements, particle.reference, particle.origin);
        term.leaf = edge_to(head);
        if (!substitutes_.contains(head.name)) return term;
        term = {Term::Kind::choice, particle.min, particle.max, {}, {}};
        add_with_substitutes(head, term, depth);
        return term;
      }
      case Particle::Kind::group_reference:
        term = term_of(find(&Module::groups, particle.reference, particle.origin), depth + 1);
        term.min = particle.min;
        term.max = particle.max;
        return term;
      case Particle::Kind::sequence:
        term.kind = Term::Kind::sequence;
        break;
      case Particle::Kind::choice:
        term.kind = Term::Kind::choice;
        break;
      case Particle::Kind::all:
        term.kind = Term::Kind::all;
        break;
    }
    for (const Particle& child : particle.children) term.children.push_back(term_of(child, depth + 1));
    return term;
  }

  void add_with_substitutes(const ElementSource& head, Term& choice, int depth) {
    check_depth(depth, head.origin);
    if (!head.abstract) choice.children.push_back({Term::Kind::leaf, 1, 1, {}, edge_to(head)});
    for (auto [member, end] = substitutes_.equal_range(head.name); member != end; ++member) {
      add_with_substitutes(*member->second, choice, depth + 1);
    }
  }

  Edge edge_to(const ElementSource& source) {
    const Element* element = element_of(source);
    return {.name = element->name, .ns = element->ns, .element = element};
  }

  const Model& built_in_;
  Grammar& grammar_;
  std::map<std::string, const Module*> modules_;
  std::multimap<QName, const ElementSource*> substitutes_;
  std::map<const TypeSource*, const Type*> types_;
  std::map<const ElementSource*, const Element*> elements_;
  std::map<const Type*, Term> contents_;
  std::vector<std::pair<Element*, const ElementSource*>> untyped_;
  std::size_t particles_ = 0;
};

}  // namespace

std::shared_ptr<const Grammar> compile(const Model& built_in, const Model& loaded) {
  auto grammar = std::make_shared<Grammar>();
  Compiler(built_in, loaded, *grammar).run();
  return grammar;
}

}  // namespace eppgate::schema
