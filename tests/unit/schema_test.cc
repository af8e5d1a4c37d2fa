#include <gmock/gmock.h>

#include "gateway/epp/command_reader.h"
#include "gateway/schema/load.h"
#include "tests/support/frames.h"
#include "tests/support/mutator.h"
#include "tests/support/referee.h"

namespace eppgate::test {
namespace {

using testing::HasSubstr;

// The grammar's verdict alone, without the rules that go beyond it. Empty if the document is valid.
std::string fault_in(const schema::Grammar& grammar, std::string_view document) {
  xml::Scanner scanner;
  schema::Validator validator;
  scanner.reset(document, grammar.table);
  validator.reset(grammar, scanner, true);
  for (xml::Event event = scanner.next(); event != xml::Event::done; event = scanner.next()) {
    if (event == xml::Event::error) return std::string(scanner.error().message);
    if (!(event == xml::Event::start ? validator.start() : validator.end())) return validator.fault().message;
  }
  return {};
}

// docs/validation.md gives the reasons.
bool is_deliberate(const std::string& ours, const std::string& theirs, const std::string& document) {
  const bool signature_moved = document.find("xmldsig") != std::string::npos &&
                               (ours.find("dsig:") != std::string::npos || theirs.find("xmldsig") != std::string::npos);
  const bool idn_object = ours.empty() && theirs.find("{urn:ietf:params:xml:ns:idn-1.0}") != std::string::npos &&
                          theirs.find("No matching global") != std::string::npos;
  return (theirs.empty() && ours.ends_with("must be base64")) || signature_moved || idn_object;
}

void compare_on_mutations(const std::vector<std::string>& samples, const RefereeSchema& referee,
                          const std::vector<const schema::Grammar*>& grammars, std::size_t cases) {
  std::vector<xml::Node> trees;
  trees.reserve(samples.size());
  for (const std::string& sample : samples) trees.push_back(xml::parse_tree(sample).value_or(xml::Node{}));
  Mutator mutator(setting("EPPGATE_FIRST_SEED", 1));
  std::size_t valid = 0;
  int differences = 0;
  for (std::size_t i = 0; i < cases && differences < 5; ++i) {
    const std::string document = mutator.reshape(mutator.one_of(trees), trees);
    const std::string theirs = referee.objection_to(document);
    valid += theirs.empty() ? 1 : 0;
    for (const schema::Grammar* grammar : grammars) {
      const std::string ours = fault_in(*grammar, document);
      if (ours.empty() == theirs.empty() || is_deliberate(ours, theirs, document)) continue;
      ++differences;
      ADD_FAILURE() << "ours: " << ours << "\nlibxml2: " << theirs << '\n' << document;
    }
  }
  EXPECT_GT(valid, cases / 20);
  EXPECT_LT(valid, cases / 10 * 9);
}

TEST(Differential, BuiltInAndLoadedGrammarsAgreeWithLibxml2) {
  if (corpus_path().empty()) GTEST_SKIP() << "EPPGATE_CORPUS is not set";
  std::vector<std::string> samples;
  for (const CorpusFrame& frame : corpus_frames()) {
    if (frame.valid) samples.push_back(frame.text);
  }
  const std::filesystem::path folder = corpus_path() / "schemas" / "ietf";
  const auto loaded = schema::load_grammar({folder});
  compare_on_mutations(samples, RefereeSchema(folder / "all.xsd"), {schema::load_grammar().get(), loaded.get()},
                       setting("EPPGATE_MUTATIONS", 30000));
}

// The corpus has no frame for some namespaces, so their tables are compared directly.
class TableComparison {
 public:
  TableComparison(const schema::Grammar& ours, const schema::Grammar& theirs) : ours_(ours), theirs_(theirs) {
    Mutator mutator(1);
    for (int i = 0; i < 3000; ++i) values_.insert(mutator.instance_value());
  }

  void compare(const schema::Element& ours, const schema::Element& theirs) {
    if (ours.name == "Signature" || !seen_.emplace(ours.type, theirs.type).second) return;
    SCOPED_TRACE(ours_.label(ours.ns, ours.name));
    const schema::Type& a = *ours.type;
    const schema::Type& b = *theirs.type;
    ASSERT_EQ(std::tuple(a.content, a.attributes.size(), ours.abstract, ours.uniques.size()),
              std::tuple(b.content, b.attributes.size(), theirs.abstract, theirs.uniques.size()));
    for (const schema::Attribute& attribute : a.attributes) {
      const auto twin = std::ranges::find(b.attributes, attribute.name, &schema::Attribute::name);
      ASSERT_TRUE(twin != b.attributes.end() && twin->required == attribute.required) << attribute.name;
      EXPECT_EQ(attribute.default_value, twin->default_value) << attribute.name;
      compare(*attribute.type, *twin->type);
    }
    a.content == schema::Content::simple ? compare(*a.value, *b.value) : compare(*a.start, *b.start);
  }

 private:
  void compare(const schema::SimpleType& ours, const schema::SimpleType& theirs) {
    if (!seen_.emplace(&ours, &theirs).second) return;
    EXPECT_EQ(ours.spacing(), theirs.spacing());
    // The wording of an enumeration lists its values.
    if (const auto violation = ours.check("?"); violation == schema::Violation::enumeration)
      EXPECT_EQ(words_of(ours), words_of(theirs));
    for (const std::string& value : values_)
      ASSERT_EQ(ours.check(value) == schema::Violation::none, theirs.check(value) == schema::Violation::none) << value;
  }

  static std::multiset<std::string> words_of(const schema::SimpleType& type) {
    std::istringstream text(replaced(type.requirement(schema::Violation::enumeration, "?"), ",", ""));
    return {std::istream_iterator<std::string>(text), {}};
  }

  void compare(const schema::State& ours, const schema::State& theirs) {
    if (!seen_.emplace(&ours, &theirs).second) return;
    ASSERT_EQ(std::pair(ours.accepting, ours.edges.size()), std::pair(theirs.accepting, theirs.edges.size()));
    for (const schema::Edge& edge : ours.edges) {
      const auto twin = std::ranges::find(theirs.edges, edge.name, &schema::Edge::name);
      ASSERT_NE(twin, theirs.edges.end()) << edge.name;
      ASSERT_EQ(ours_.table.uri(edge.ns), theirs_.table.uri(twin->ns));
      if (edge.element != nullptr) compare(*edge.element, *twin->element);
      if (edge.wildcard != nullptr)
        EXPECT_EQ(std::pair(edge.wildcard->processing, edge.wildcard->namespaces.size()),
                  std::pair(twin->wildcard->processing, twin->wildcard->namespaces.size()));
      compare(*edge.next, *twin->next);
    }
  }

  const schema::Grammar& ours_;
  const schema::Grammar& theirs_;
  std::set<std::string> values_;
  std::set<std::pair<const void*, const void*>> seen_;
};

TEST(Differential, BuiltInTablesEqualThoseOfTheOfficialSchemas) {
  if (corpus_path().empty()) GTEST_SKIP() << "EPPGATE_CORPUS is not set";
  const auto ours = schema::load_grammar();
  const auto theirs = schema::load_grammar({corpus_path() / "schemas" / "ietf", corpus_path() / "schemas" / "more"});
  TableComparison comparison(*ours, *theirs);
  for (xml::NamespaceId id = 0; id < theirs->namespaces.size(); ++id) {
    if (theirs->table.uri(id).ends_with("xmldsig#") || theirs->table.uri(id).find(":fee-0.") != std::string_view::npos)
      continue;
    for (const schema::Element* element : theirs->namespaces[id].elements) {
      const schema::Element* own = ours->find_element(ours->table.find(theirs->table.uri(id)), element->name);
      ASSERT_NE(own, nullptr) << element->name;
      comparison.compare(*own, *element);
    }
  }
}

std::string xsd(const std::string& inside, const std::string& more = R"(targetNamespace="urn:t")") {
  return R"(<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema" xmlns:t="urn:t" elementFormDefault="qualified" )" +
         more + ">\n" + inside + "</xs:schema>";
}

TEST(Xsd, EveryConstructAgreesWithLibxml2) {
  const TemporaryFolder folder;
  folder.write(
      "parts/adopted.xsd",
      xsd(R"(<xs:simpleType name="small"><xs:restriction base="xs:decimal"><xs:minExclusive value="0"/><xs:maxExclusive value="256"/>
    <xs:totalDigits value="3"/><xs:fractionDigits value="1"/></xs:restriction></xs:simpleType>
    <xs:simpleType name="list"><xs:restriction><xs:simpleType><xs:list itemType="small"/></xs:simpleType><xs:maxLength value="2"/></xs:restriction></xs:simpleType>)",
          ""));
  folder.write("main.xsd", "<!DOCTYPE xs:schema [<!-- ]> --><!ENTITY a '>'>]>" +
                               xsd(R"(<xs:include schemaLocation="parts/adopted.xsd"/>
    <xs:attributeGroup name="marks"><xs:attribute name="kind" fixed="y"/><xs:attribute name="day" type="xs:gMonthDay"/></xs:attributeGroup>
    <xs:group name="pair"><xs:sequence><xs:element name="n" type="t:small" default="1" nillable="true"/><xs:element name="l" type="t:list" minOccurs="0"/></xs:sequence></xs:group>
    <xs:complexType name="base"><xs:group ref="t:pair" minOccurs="2" maxOccurs="3"/><xs:attributeGroup ref="t:marks"/></xs:complexType>
    <xs:element name="head" abstract="true" type="xs:token"/><xs:element name="member" substitutionGroup="t:head"/>
    <xs:element name="root"><xs:complexType><xs:complexContent><xs:extension base="t:base"><xs:choice maxOccurs="unbounded"><xs:element ref="t:head"/>
      <xs:element name="set"><xs:complexType><xs:all><xs:element name="a" type="xs:boolean"/><xs:element name="b" minOccurs="0" form="unqualified"><xs:simpleType>
        <xs:union memberTypes="xs:date"><xs:simpleType><xs:restriction base="xs:string"><xs:pattern value="[^@ ]{1,3}"/><xs:pattern value="\d+$?"/></xs:restriction></xs:simpleType></xs:union>
      </xs:simpleType></xs:element></xs:all></xs:complexType></xs:element></xs:choice></xs:extension></xs:complexContent></xs:complexType>
      <xs:unique name="u"><xs:selector xpath="t:member"/><xs:field xpath="."/></xs:unique></xs:element>)"));
  const std::string sample =
      R"(<root xmlns="urn:t" kind="y" day="--02-29"><n>2.5</n><l>1 2</l><n xmlns:i="http://www.w3.org/2001/XMLSchema-instance" i:nil="true"/>)"
      R"(<member>a</member><member>b</member><set><b xmlns="">12345$</b><a>1</a></set></root>)";
  const auto grammar = schema::load_grammar({folder.path});
  EXPECT_EQ(fault_in(*grammar, sample), "");
  compare_on_mutations({sample}, RefereeSchema(folder.path / "main.xsd"), {grammar.get()},
                       setting("EPPGATE_MUTATIONS", 30000) / 4);
}

TEST(Xsd, PatternsHaveBlocksNamesAndSubtraction) {
  // Each is a pattern, what it matches, and what it does not.
  const std::vector<std::array<const char*, 3>> cases{
      {R"(\p{IsBasicLatin}+)", "a ~", "aé"},
      {R"([\p{IsGreek}\P{IsLatin-1Supplement}]\P{IsBasicLatin})", "aé", "éé"},
      {R"(\i\c*\C\I)", ":é-1 1", "1a 1"},
      {R"([\i-[:]][a-z-[aeiou-[e]]]+)", "_bee", "_boo"},
      {R"([^a-z-[0-9]])", "-", "5"},
      {R"([\w-[\p{Lu}]]+)", "é1", "É"},
      {R"([\s-/]+)", " -/", "!"},
      {R"([+-\d]+)", "+-1", ","},
      {R"([a-c-x^]+[-.][\--/])", "b-x^..", "d.."},
      {R"([a-])", "-", "b"},
  };
  for (const auto& [source, matched, unmatched] : cases) {
    const schema::Pattern pattern(source, {});
    EXPECT_TRUE(pattern.matches(matched)) << source;
    EXPECT_FALSE(pattern.matches(unmatched)) << source;
  }
  for (const char* malformed : {"[a", "[a-[b]", "[[a]]", "[z-a]", "\\", R"(\p)", R"(\p{Is)", R"(\q)"})
    EXPECT_THROW(schema::Pattern(malformed, {}), schema::LoadError) << malformed;
}

TEST(Xsd, FacetsCompareValues) {
  // Each is a type, a facet and its value, a value that passes, and one that does not.
  const std::vector<std::array<const char*, 5>> cases{
      {"float", "maxInclusive", "0.1", "0.100000001", "NaN"},
      {"double", "minExclusive", "-INF", "-1E308", "-INF"},
      {"double", "enumeration", "1e2", "100.0", "1e"},
      {"dateTime", "minInclusive", "2030-01-01T00:00:00Z", "2029-12-31T23:00:00-01:00", "2030-01-01T13:00:00"},
      {"dateTime", "enumeration", "2030-03-01T00:00:00Z", "2030-02-28T24:00:00.0Z", "2030-03-01T00:00:00.001Z"},
      {"date", "maxExclusive", "2000-03-01", "2000-02-29", "12000-01-01"},
      {"time", "enumeration", "12:00:00Z", "13:30:00+01:30", "12:00:00"},
      {"gYear", "minInclusive", "-0002", "0001", "-0003"},
      {"gYearMonth", "maxInclusive", "2030-02", "2029-12", "2030-13"},
      {"gMonth", "minExclusive", "--02", "--03", "--02"},
      {"gDay", "maxInclusive", "---30", "---01", "---31"},
      {"duration", "maxInclusive", "P1M", "P26DT24H", "P30D"},
      {"duration", "enumeration", "P1Y1D", "P12MT24H", "P366D"},
      {"hexBinary", "enumeration", "0aFF", "0Aff", "0A"},
      {"base64Binary", "enumeration", "AQID", "AQ ID", "aqid"},
      {"NMTOKENS", "maxLength", "2", "a 1", ""},
  };
  for (const auto& [name, facet, value, good, bad] : cases) {
    const schema::SimpleType type = schema::SimpleType::built_in(name)->restricted({{facet, value}});
    EXPECT_EQ(type.check(good), schema::Violation::none) << name << ' ' << good;
    EXPECT_NE(type.check(bad), schema::Violation::none) << name << ' ' << bad;
  }
}

TEST(Xsd, WhatIsNotSupportedIsAnErrorWithItsPlace) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {R"(<xs:redefine schemaLocation="a.xsd"/>)", "<redefine> is not supported"},
      {R"(<xs:element name="a"><xs:key name="k"/></xs:element>)", "<key> is not supported"},
      {R"(<xs:element name="a" fixed="1"/>)", "attribute fixed"},
      {R"(<xs:element name="a" type="xs:QName"/>)", "xs:QName is not supported"},
      {R"(<xs:element name="a" type="t:absent"/>)", "absent is not defined"},
      {R"(<xs:element name="a" xmlns:u="urn:u" type="u:b"/>)", "which no schema defines"},
      {R"(<xs:element name="a"/><xs:element name="a"/>)", "already defined"},
      {R"(<xs:include schemaLocation="http://unreachable.invalid/a.xsd"/>)", "nothing is fetched"},
      {R"(<xs:simpleType name="a"><xs:restriction base="t:a"/></xs:simpleType>)", "refers to itself"},
      {R"(<xs:simpleType name="a"><xs:restriction base="xs:date"><xs:minLength value="3"/></xs:restriction></xs:simpleType>)",
       "facet minLength"},
      {R"(<xs:simpleType name="a"><xs:restriction base="xs:token"><xs:pattern value="\p{IsUnheard}"/></xs:restriction></xs:simpleType>)",
       "block IsUnheard"},
      {R"(<xs:complexType name="a"><xs:sequence><xs:element name="b" maxOccurs="9999999"/></xs:sequence></xs:complexType>)",
       "too large"},
      {R"(<xs:complexType name="a"><xs:attribute name="b" type="t:a"/></xs:complexType>)", "not a simple type"},
      {R"(<xs:element name="a">)", "does not match"},
  };
  for (const auto& [inside, message] : cases) {
    const TemporaryFolder folder;
    folder.write("own.xsd", xsd(inside));
    EXPECT_THAT([&] { schema::load_grammar({folder.path}); },
                testing::ThrowsMessage<std::runtime_error>(AllOf(HasSubstr("own.xsd:2:"), HasSubstr(message))));
  }
}

}  // namespace
}  // namespace eppgate::test
