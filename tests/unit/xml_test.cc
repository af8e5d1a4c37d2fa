#include <gmock/gmock.h>

#include "gateway/xml/declaration.h"
#include "gateway/xml/path.h"
#include "gateway/xml/scanner.h"
#include "gateway/xml/transcoder.h"
#include "tests/support/frames.h"
#include "tests/support/mutator.h"
#include "tests/support/referee.h"

namespace eppgate::test {
namespace {

using testing::HasSubstr;

std::string scanner_error(const std::string& document) {
  const xml::NamespaceTable namespaces;
  xml::Scanner scanner;
  scanner.reset(document, namespaces);
  for (xml::Event event = scanner.next(); event != xml::Event::done; event = scanner.next()) {
    if (event == xml::Event::error) return std::string(scanner.error().message);
  }
  return {};
}

std::string repeated(std::size_t count, const std::string& pattern) {
  std::string text;
  for (std::size_t i = 0; i < count; ++i) text += replaced(pattern, "#", std::to_string(i));
  return text;
}

TEST(Blocks, EveryInstructionSetClassifiesEveryByteAlike) {
  for (int byte = 0; byte < 256; ++byte) {
    for (const std::size_t at : {0U, 15U, 16U, 31U, 32U, 63U, 64U, 99U}) {
      std::string text(100, 'a');
      text[at] = static_cast<char>(byte);
      std::array<xml::Block, 2> expected{};
      const bool ascii = xml::classify(xml::InstructionSet::portable, text, expected.data());
      for (const xml::InstructionSet set : xml::supported_instruction_sets()) {
        std::array<xml::Block, 2> blocks{};
        ASSERT_EQ(xml::classify(set, text, blocks.data()), ascii) << byte;
        ASSERT_TRUE(blocks == expected) << byte;
      }
    }
  }
}

TEST(Scanner, AgreesWithLibxml2OnGarbledFrames) {
  std::vector<std::string> samples = own_samples();
  for (const CorpusFrame& frame : corpus_frames()) samples.push_back(frame.text);
  Mutator mutator(1);
  std::size_t well_formed = 0;
  const std::size_t cases = setting("EPPGATE_MUTATIONS", 30000);
  for (std::size_t i = 0; i < cases; ++i) {
    // The declaration has tests of its own: libxml2 takes more versions and encodings than we do.
    const std::string& sample = samples[mutator.below(i % 2 == 0 ? own_samples().size() : samples.size())];
    const std::string document =
        mutator.garble(sample.substr(xml::read_declaration(sample).value_or(xml::Declaration{}).size));
    const auto expected = outline_by_libxml2(document);
    well_formed += expected ? 1 : 0;
    for (const xml::InstructionSet set : xml::supported_instruction_sets())
      ASSERT_EQ(outline_by_scanner(document, set), expected) << document;
  }
  EXPECT_GT(well_formed, cases / 10);
  EXPECT_LT(well_formed, cases / 10 * 9);
}

TEST(Scanner, EveryCutOfADocumentIsRefused) {
  for (const std::string& sample : own_samples()) {
    for (std::size_t size = 0; size < sample.size(); ++size)
      ASSERT_NE(scanner_error(sample.substr(0, size)), "") << sample.substr(0, size);
  }
}

TEST(Scanner, LimitsAreExact) {
  for (const std::size_t over : {0U, 1U}) {
    const auto expect = [over](const std::string& document, const char* message) {
      EXPECT_EQ(scanner_error(document).empty(), over == 0) << message;
      if (over == 1) EXPECT_THAT(scanner_error(document), HasSubstr(message));
    };
    expect(repeated(xml::kMaxDepth + over, "<a>") + repeated(xml::kMaxDepth + over, "</a>"), "nested more than 64");
    expect("<a" + repeated(xml::kMaxAttributes + over, " a#=''") + "/>", "more than 32 attributes");
    expect("<a" + repeated(xml::kMaxNamespaces + over, " xmlns:p#='urn:p'") + "/>", "more than 64 namespaces");
    expect('<' + std::string(xml::kMaxNameBytes + over, 'a') + "/>", "longer than 256");
    expect("<a xmlns='" + std::string(xml::kMaxNamespaceBytes + over, 'a') + "'/>", "longer than 512");
  }
}

TEST(Scanner, DeclarationsAndDoctypes) {
  for (const char* good :
       {"<?xml version='1.0'?>", "<?xml  version = \"1.0\"\nencoding='utf-8' standalone='yes' ?>", "<?xml-model x?>"}) {
    EXPECT_EQ(scanner_error(good + std::string("<a/>")), "") << good;
  }
  for (const char* bad : {"<?xml?>", "<?xml version='1.1'?>", "<?xml encoding='UTF-8'?>",
                          "<?xml version='1.0'encoding='UTF-8'?>", "<?xml version='1.0' standalone='maybe'?>"}) {
    EXPECT_THAT(scanner_error(bad + std::string("<a/>")), HasSubstr("declaration")) << bad;
  }
  EXPECT_THAT(scanner_error("<!DOCTYPE a [<!ENTITY b 'c'>]><a>&b;</a>"), HasSubstr("DOCTYPE"));
}

TEST(Transcoder, SaysWhichEncodingTheBytesAreNot) {
  const auto error_in = [](const std::string& encoding, const std::string& text) {
    std::string buffer;
    const std::string document = "<?xml version='1.0' encoding='" + encoding + "'?><a>" + text + "</a>";
    const xml::Transcoded result = xml::to_utf8(document, buffer);
    return result.error.empty() ? scanner_error(std::string(result.text)) : std::string(result.error);
  };
  EXPECT_THAT(error_in("UTF-8", "caf\xE9"), HasSubstr("not UTF-8"));
  EXPECT_THAT(error_in("US-ASCII", "café"), HasSubstr("US-ASCII"));
  EXPECT_THAT(error_in("windows-1252", "\x81"), HasSubstr("windows-1252"));
  EXPECT_THAT(error_in("UTF-16", "a"), HasSubstr("declared encoding is UTF-16"));
  EXPECT_THAT(error_in("Shift_JIS", "a"), HasSubstr("unsupported encoding"));
  std::string buffer;
  EXPECT_THAT(std::string(xml::to_utf8(std::string("\xFF\xFE<\0\0\xD8", 6), buffer).error), HasSubstr("not UTF-16"));
  EXPECT_EQ(xml::to_utf8("<?xml version='1.0' encoding='cp1252'?><a>\x80</a>", buffer).text,
            "<?xml version='1.0' encoding='UTF-8'?><a>€</a>");
  EXPECT_EQ(xml::to_utf8(std::string("\xFE\xFF\0<\xD8\x34\xDD\x1E", 8), buffer).text, "<𝄞");
}

TEST(Path, MatchesByNamespaceAndStaysOutOfSignedMarks) {
  const std::string document =
      "<r xmlns='urn:r' xmlns:x='urn:p'><x:a>1</x:a><b><a "
      "xmlns='urn:p'>2</a><a>3</a></b><signedMark><x:a>4</x:a></signedMark></r>";
  const xml::Node root = xml::parse_tree(document).value_or(xml::Node{});
  const auto found = [&](const char* text) {
    std::string result;
    const auto path = xml::Path::parse(text, {{"", {"urn:r"}}, {"p", {"urn:p"}}}, result);
    for (const xml::Node* node : path ? path->select(root) : std::vector<const xml::Node*>()) result += node->text;
    return result;
  };
  EXPECT_EQ(found("p:a"), "12");
  EXPECT_EQ(found("/r/p:a"), "1");
  EXPECT_EQ(found("b/*"), "23");
  EXPECT_THAT(found("q:a"), HasSubstr("unknown prefix"));
}

}  // namespace
}  // namespace eppgate::test
