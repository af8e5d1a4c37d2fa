#include <gtest/gtest.h>

#include "tests/fuzz/targets.h"
#include "tests/support/frames.h"
#include "tests/support/mutator.h"

namespace eppgate::test {
namespace {

void collect_texts(const xml::Node& node, std::vector<std::string_view>& texts) {
  if (node.children.empty() && node.inner.data() != node.source.end()) texts.push_back(node.inner);
  for (const xml::Node& child : node.children) collect_texts(child, texts);
}

// The same markup around another value, which may be any of `values`, whole or damaged.
std::string refilled(const std::string& frame, const std::vector<std::string_view>& values, Mutator& mutator) {
  static const std::vector<std::string> oddities{
      "", " ", "a  b", " a", "a ", "]]>", "a>b", "&amp;", "<a/>", "é", "\t", "ab", std::string(65, 'a')};
  const xml::Node root = xml::parse_tree(frame).value_or(xml::Node{});
  std::vector<std::string_view> texts;
  collect_texts(root, texts);
  if (texts.empty()) return frame;
  std::string value(mutator.below(3) == 0 ? mutator.one_of(oddities) : mutator.one_of(values));
  if (mutator.below(4) == 0) value = mutator.instance_value();
  if (mutator.below(8) == 0) value = mutator.garble(value + "value");
  const std::string_view old = mutator.one_of(texts);
  return std::string(frame).replace(static_cast<std::size_t>(old.data() - frame.data()), old.size(), value);
}

TEST(FrameTemplates, ReadWhatTheyTakeAsTheFullReaderDoes) {
  std::vector<std::string> examples = own_samples();
  for (const CorpusFrame& frame : corpus_frames()) {
    if (frame.kind == "command") examples.push_back(frame.text);
  }
  std::vector<std::string_view> values;
  for (const std::string& example : examples) collect_texts(xml::parse_tree(example).value_or(xml::Node{}), values);
  Mutator mutator(setting("EPPGATE_FIRST_SEED", 1));
  const std::size_t rounds = setting("EPPGATE_MUTATIONS", 30000) / 20;
  std::size_t hits = 0;
  for (std::size_t round = 0; round < rounds; ++round) {
    const std::string& example = mutator.one_of(examples);
    std::vector<std::string> frames{mutator.below(4) == 0 ? refilled(example, values, mutator) : example};
    for (int i = 0; i < 10; ++i)
      frames.push_back(mutator.below(5) == 0 ? mutator.garble(frames[0]) : refilled(frames[0], values, mutator));
    const auto taken = frame_templates_agree(frames);
    ASSERT_TRUE(taken) << "in round " << round << ", after " << frames[0];
    hits += *taken;
  }
  EXPECT_GT(hits, rounds);
}

}  // namespace
}  // namespace eppgate::test
