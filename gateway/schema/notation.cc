#include "gateway/schema/notation.h"

#include <algorithm>
#include <utility>

#include "gateway/schema/simple_type.h"

namespace eppgate::schema {
namespace {

class Tokens {
 public:
  explicit Tokens(const EmbeddedFile& file) : rest_(file.text), origin_{std::string(file.name), 1, 1, true} {
    advance();
  }

  [[nodiscard]] std::string_view peek() const { return token_; }
  [[nodiscard]] const Origin& origin() const { return origin_; }

  std::string take() {
    if (token_.empty()) throw LoadError(origin_, "unexpected end of the file");
    std::string token(token_.starts_with('"') ? token_.substr(1, token_.size() - 2) : token_);
    advance();
    return token;
  }

  bool accept(std::string_view token) {
    if (token_ != token) return false;
    advance();
    return true;
  }

  void expect(std::string_view token) {
    if (!accept(token)) throw LoadError(origin_, "expected " + std::string(token) + ", got " + std::string(token_));
  }

 private:
  void advance() {
    while (!rest_.empty() && (xml::is_space(rest_[0]) || rest_[0] == '#')) {
      if (rest_[0] == '\n') ++origin_.line;
      rest_.remove_prefix(rest_[0] == '#' ? std::min(rest_.find('\n'), rest_.size()) : 1);
    }
    const std::size_t size =
        rest_.starts_with('"') ? rest_.find('"', 1) + 1 : rest_.find_first_of(" \n{}()[]<>,|?*+@=");
    token_ = rest_.substr(0, std::max<std::size_t>(size, 1));
    rest_.remove_prefix(token_.size());
  }

  std::string_view rest_;
  std::string_view token_;
  Origin origin_;
};

// "2", "1..9", "1.." or "..9"; an open end is empty.
std::pair<std::string, std::string> split_range(const std::string& text) {
  const std::size_t dots = text.find("..");
  if (dots == std::string::npos) return {text, text};
  return {text.substr(0, dots), text.substr(dots + 2)};
}

class NotationReader {
 public:
  NotationReader(Tokens& in, const std::map<std::string, std::string>& uris, std::string uri, Module& module)
      : in_(in), uris_(uris), uri_(std::move(uri)), module_(module) {}

  void read_definitions() {
    while (!in_.peek().empty()) {
      if (in_.accept("element")) {
        read_global_elements();
      } else {
        const std::string name = in_.take();
        in_.expect("=");
        module_.types[name] = read_type();
      }
    }
  }

 private:
  QName read_name() {
    const std::string name = in_.take();
    const std::size_t colon = name.find(':');
    if (colon == std::string::npos) return SimpleType::built_in(name) ? xsd_name(name) : QName{uri_, name};
    const auto uri = uris_.find(name.substr(0, colon));
    if (uri == uris_.end()) throw LoadError(in_.origin(), "unknown prefix in " + name);
    return {uri->second, name.substr(colon + 1)};
  }

  void read_global_elements() {
    std::vector<std::string> names{in_.take()};
    while (in_.accept(",")) names.push_back(in_.take());
    ElementSource element{.origin = in_.origin(), .type = read_type_use()};
    element.abstract = in_.accept("abstract");
    if (in_.accept("replaces")) element.substitutes = read_name();
    if (in_.accept("unique")) {
      const QName child = read_name();
      in_.expect("@");
      element.uniques.push_back({child, in_.take()});
    }
    for (const std::string& name : names) {
      element.name = {uri_, name};
      module_.elements[name] = element;
    }
  }

  QName read_type_use() {
    if (in_.accept("anything")) return xsd_name("anyType");
    TypeSource type = read_type();
    if (type.kind == TypeSource::Kind::restriction && type.facets.empty()) return type.base;
    return {uri_, module_.add_anonymous(std::move(type))};
  }

  TypeSource read_type() {
    TypeSource type{.origin = in_.origin()};
    if (in_.accept("either")) {
      type.kind = TypeSource::Kind::union_of;
      for (in_.expect("("); !in_.accept(")");) type.members.push_back(read_name());
      return type;
    }
    type.mixed = in_.accept("mixed");
    if (in_.peek() != "{") {
      type.base = read_name();
      type.kind = in_.peek() == "{" ? TypeSource::Kind::complex_extension : TypeSource::Kind::restriction;
    }
    if (type.kind == TypeSource::Kind::restriction) {
      read_facets(type.facets);
      return type;
    }
    in_.expect("{");
    while (in_.accept("@")) read_attribute(type.attributes);
    type.content = read_group("}");
    return type;
  }

  void read_facets(std::vector<Facet>& facets) {
    const auto add_range = [&](const char* low, const char* high) {
      const auto [from, to] = split_range(in_.take());
      if (!from.empty()) facets.push_back({low, from, in_.origin()});
      if (!to.empty()) facets.push_back({high, to, in_.origin()});
    };
    for (;;) {
      if (in_.accept("length")) {
        add_range("minLength", "maxLength");
      } else if (in_.accept("range")) {
        add_range("minInclusive", "maxInclusive");
      } else if (in_.accept("like")) {
        facets.push_back({"pattern", in_.take(), in_.origin()});
      } else if (in_.accept("in")) {
        for (in_.expect("("); !in_.accept(")");) facets.push_back({"enumeration", in_.take(), in_.origin()});
      } else {
        return;
      }
    }
  }

  void read_attribute(AttributeSet& set) {
    if (in_.accept("*")) {
      set.wildcard = {true, {}, Processing::skip};
    } else {
      AttributeSource attribute{.origin = in_.origin(), .name = {"", in_.take()}};
      attribute.required = !in_.accept("?");
      attribute.type = read_type_use();
      if (in_.accept("default")) attribute.default_value = in_.take();
      set.attributes.push_back(std::move(attribute));
    }
    if (in_.peek() != "}") in_.expect(",");
  }

  Particle read_group(std::string_view closer) {
    Particle group{.origin = in_.origin()};
    if (in_.accept(closer)) return group;
    group.children.push_back(read_particle());
    if (in_.peek() == "|") group.kind = Particle::Kind::choice;
    while (in_.accept(group.kind == Particle::Kind::choice ? "|" : ",")) group.children.push_back(read_particle());
    in_.expect(closer);
    return group;
  }

  Particle read_particle() {
    Particle particle{.origin = in_.origin()};
    if (in_.accept("(")) {
      particle = read_group(")");
    } else if (in_.accept("<")) {
      read_reference(particle);
      in_.expect(">");
    } else {
      particle.kind = Particle::Kind::element;
      particle.element = {.origin = in_.origin(), .name = {uri_, in_.take()}};
    }
    read_occurrences(particle);
    if (particle.kind == Particle::Kind::element) particle.element.type = read_type_use();
    return particle;
  }

  void read_reference(Particle& particle) {
    particle.kind = Particle::Kind::wildcard;
    if (in_.accept("foreign")) {
      particle.wildcard.uris = {"", uri_};
    } else if (in_.accept("lax")) {
      particle.wildcard.processing = Processing::lax;
    } else if (in_.accept("unchecked")) {
      particle.wildcard.processing = Processing::skip;
    } else {
      particle.kind = Particle::Kind::element_reference;
      particle.reference = read_name();
    }
  }

  void read_occurrences(Particle& particle) {
    if (in_.accept("[")) {
      const auto [from, to] = split_range(in_.take());
      particle.min = read_count(from, in_.origin());
      particle.max = read_count(to, in_.origin());
      in_.expect("]");
    } else if (const std::string_view mark = in_.peek(); in_.accept("?") || in_.accept("*") || in_.accept("+")) {
      particle.min = mark == "+" ? 1 : 0;
      particle.max = mark == "?" ? 1 : kUnbounded;
    }
  }

  Tokens& in_;
  const std::map<std::string, std::string>& uris_;
  std::string uri_;
  Module& module_;
};

}  // namespace

Model read_notation(std::span<const EmbeddedFile> files) {
  Model model;
  std::map<std::string, std::string> uris;
  std::map<std::string, Tokens> bodies;
  for (const EmbeddedFile& file : files) {
    Tokens in(file);
    in.expect("namespace");
    const std::string prefix = in.take();
    const std::string uri = in.take();
    uris[prefix] = uri;
    model[uri].prefix = prefix == "epp" ? "" : prefix;
    bodies.emplace(uri, in);
  }
  for (auto& [uri, in] : bodies) NotationReader(in, uris, uri, model[uri]).read_definitions();
  return model;
}

}  // namespace eppgate::schema
