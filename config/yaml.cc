#include "config/yaml.h"

#include <set>
#include <sstream>
#include <utility>

#include <yaml-cpp/eventhandler.h>
#include <yaml-cpp/yaml.h>

#include "config/text_file.h"

namespace eppgate::config {
namespace {

using Kind = Node::Data::Kind;

// Aliases can make a small file endless.
constexpr int kMaxDepth = 32;
constexpr std::size_t kMaxValues = 2'000'000;

void warn_of_variables(const std::string& text, const Position& position) {
  if (const std::string_view advice = advice_on_variables(text); !advice.empty())
    position.warn("'" + text + "' is taken as written: " + std::string(advice));
}

class Converter {
 public:
  Converter(const std::string& name, std::shared_ptr<Warnings> warnings)
      : name_(name), warnings_(std::move(warnings)) {}

  [[nodiscard]] Position position_of(const YAML::Mark& mark) const {
    return {name_, std::max(mark.line, 0) + 1, std::max(mark.column, 0) + 1, warnings_};
  }

  Node convert(const YAML::Node& value, const std::string& key, const Position& key_position, int depth) {
    const auto data = std::make_shared<Node::Data>(Node::Data{Kind::null, key, key_position, key_position, {}, {}});
    if (!value.IsNull()) data->position = position_of(value.Mark());
    if (depth > kMaxDepth || ++values_ > kMaxValues)
      data->position.fail("the file is nested too deep, or its aliases multiply");
    if (value.IsScalar()) {
      data->kind = Kind::scalar;
      data->scalar = trimmed(value.Scalar());
      warn_of_variables(data->scalar, data->position);
    } else if (value.IsSequence()) {
      data->kind = Kind::list;
      for (const YAML::Node& item : value) data->children.push_back(convert(item, key, data->position, depth + 1));
    } else if (value.IsMap()) {
      data->kind = Kind::map;
      add_entries(value, *data, depth);
    }
    return Node(data);
  }

 private:
  void add_entries(const YAML::Node& map, Node::Data& data, int depth) {
    std::set<std::string> seen;
    std::vector<Node> merged;
    for (const auto& entry : map) {
      const Position position = position_of(entry.first.Mark());
      if (!entry.first.IsScalar())
        position.fail("a key must be a plain word; put quotes around values that start with [ or {");
      const std::string key(trimmed(entry.first.Scalar()));
      warn_of_variables(key, position);
      if (!seen.insert(key).second) position.fail("the key '" + key + "' appears twice");
      const Node value = convert(entry.second, key, position, depth + 1);
      if (key == "<<") {
        merged = value.list();
      } else {
        data.children.push_back(value);
      }
    }
    for (const Node& source : merged) {
      for (const Node& entry : source.entries()) {
        if (seen.insert(entry.key()).second) data.children.push_back(entry);
      }
    }
  }

  const std::string& name_;
  std::shared_ptr<Warnings> warnings_;
  std::size_t values_ = 0;
};

// Notes where a document with content starts. YAML::LoadAll never returns for some stray characters.
class ContentFinder : public YAML::EventHandler {
 public:
  std::optional<YAML::Mark> found;

 private:
  void note(const YAML::Mark& mark) { found = found.value_or(mark); }
  void OnDocumentStart(const YAML::Mark& /*mark*/) override {}
  void OnDocumentEnd() override {}
  void OnNull(const YAML::Mark& /*mark*/, YAML::anchor_t /*anchor*/) override {}
  void OnAlias(const YAML::Mark& mark, YAML::anchor_t /*anchor*/) override { note(mark); }
  void OnScalar(const YAML::Mark& mark, const std::string& /*tag*/, YAML::anchor_t /*anchor*/,
                const std::string& /*value*/) override {
    note(mark);
  }
  void OnSequenceStart(const YAML::Mark& mark, const std::string& /*tag*/, YAML::anchor_t /*anchor*/,
                       YAML::EmitterStyle::value /*style*/) override {
    note(mark);
  }
  void OnSequenceEnd() override {}
  void OnMapStart(const YAML::Mark& mark, const std::string& /*tag*/, YAML::anchor_t /*anchor*/,
                  YAML::EmitterStyle::value /*style*/) override {
    note(mark);
  }
  void OnMapEnd() override {}
};

std::optional<YAML::Mark> find_second_document(const std::string& text) {
  constexpr int kDocumentsTried = 8;
  std::istringstream in(text);
  YAML::Parser parser(in);
  ContentFinder first;
  ContentFinder later;
  parser.HandleNextDocument(first);
  for (int i = 0; i < kDocumentsTried; ++i) parser.HandleNextDocument(later);
  return later.found;
}

std::string line_of(const std::string& text, int number) {
  std::istringstream in(text);
  std::string line;
  while (number-- > 0) std::getline(in, line);
  return line;
}

void refuse_tab_indents(const std::string& text, const std::string& name) {
  std::istringstream in(text);
  int number = 0;
  for (std::string line; std::getline(in, line);) {
    ++number;
    const std::size_t content = line.find_first_not_of(" \t");
    if (content != std::string::npos && line[content] != '#' && line.find('\t') < content) {
      Position{name, number, static_cast<int>(line.find('\t')) + 1}.fail("YAML is indented with spaces, not tabs");
    }
  }
}

}  // namespace

Node parse_yaml(const std::string& text, const std::string& name, std::shared_ptr<Warnings> warnings) {
  Converter converter(name, warnings ? std::move(warnings) : std::make_shared<Warnings>());
  refuse_tab_indents(text, name);
  try {
    if (const auto second = find_second_document(text))
      converter.position_of(*second).fail("a second YAML document is not allowed");
    return converter.convert(YAML::Load(text), "", converter.position_of({}), 0);
  } catch (const YAML::Exception& error) {
    const Position position = converter.position_of(error.mark);
    const std::string_view advice = advice_on_variables(line_of(text, position.line));
    position.fail("not valid YAML: " + error.msg + (advice.empty() ? "" : "; ") + std::string(advice));
  }
}

Node read_yaml(const File& file) { return parse_yaml(read_text(file), file.path.string(), file.position.warnings); }

}  // namespace eppgate::config
