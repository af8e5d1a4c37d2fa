// Scan plus validation against libxml2's parse plus validation and RapidXML's bare parse, and its growth with size.

#include <benchmark/benchmark.h>
#include <rapidxml/rapidxml.hpp>

#include "gateway/epp/command_reader.h"
#include "gateway/schema/load.h"
#include "tests/support/frames.h"
#include "tests/support/referee.h"

namespace eppgate::test {
namespace {

template <class Accepts>
void over_the_corpus(benchmark::State& state, Accepts accepts) {
  std::vector<std::string> commands;
  for (const CorpusFrame& frame : corpus_frames()) {
    if (frame.kind == "command" && frame.valid) commands.push_back(frame.text);
  }
  while (state.KeepRunningBatch(std::ssize(commands))) {
    for (const std::string& each : commands) {
      if (!accepts(each)) state.SkipWithError("a valid command was refused");
    }
  }
}

void by_eppgate(benchmark::State& state) {
  const auto grammar = schema::load_grammar();
  epp::CommandReader reader;
  over_the_corpus(state, [&](const std::string& frame) {
    return reader.read(frame, {grammar.get(), epp::Validation::strict}) == nullptr;
  });
}

void by_libxml2(benchmark::State& state) {
  const RefereeSchema referee(corpus_path() / "schemas" / "ietf" / "all.xsd");
  over_the_corpus(state, [&](const std::string& frame) { return referee.objection_to(frame).empty(); });
}

void by_rapidxml(benchmark::State& state) {
  const auto document = std::make_unique<rapidxml::xml_document<>>();
  std::string copy;
  over_the_corpus(state, [&](const std::string& frame) {
    document->clear();
    document->parse<0>(copy.assign(frame).data());
    return document->first_node() != nullptr;
  });
}

// A frame of state.range(0) bytes that is nearly all `piece`, with # standing for a running number.
void growth(benchmark::State& state, const std::string& frame, const std::string& piece) {
  std::string filling;
  for (int i = 0; std::ssize(filling) < state.range(0); ++i) filling += replaced(piece, "#", std::to_string(i));
  const std::string filled = replaced(frame, "FILLING", filling);
  const auto grammar = schema::load_grammar();
  epp::CommandReader reader;
  while (state.KeepRunningBatch(std::ssize(filled))) benchmark::DoNotOptimize(reader.read(filled, {grammar.get()}));
}

void register_all() {
  if (!corpus_path().empty()) {
    benchmark::RegisterBenchmark("corpus/eppgate", by_eppgate);
    benchmark::RegisterBenchmark("corpus/libxml2", by_libxml2);
    benchmark::RegisterBenchmark("corpus/rapidxml", by_rapidxml);
  }
  std::string attributes;
  std::string declarations;
  for (int i = 10; i < 42; ++i) attributes += " a" + std::to_string(i) + "=''";
  for (int i = 10; i < 70; ++i) declarations += " xmlns:p" + std::to_string(i) + "='urn:p'";
  const std::string anything = command("<logout" + declarations + ">FILLING</logout>");
  const std::vector<std::array<std::string, 3>> shapes{
      {"names", object_command("domain", "check", "FILLING"), "<domain:name>n#.test</domain:name>"},
      {"references", check({"FILLING"}), "&#233;é<!----><![CDATA[]]]]>"},
      {"attributes", anything, "<a" + attributes + "/>"},
      {"prefixes", anything, "<p10:a/>"},
      {"pattern", replaced(create(), "<domain:pw>", "<domain:pw roid='FILLING'>"), "é"},
      {"unique", command("<logout><t:create xmlns:t='urn:ietf:params:xml:ns:epp:ttl-1.0'>FILLING</t:create></logout>"),
       "<t:ttl for='A'>#</t:ttl>"},
  };
  for (const auto& [name, frame, piece] : shapes)
    benchmark::RegisterBenchmark(("growth/" + name).c_str(), growth, frame, piece)->Arg(100'000)->Arg(1'000'000);
}

}  // namespace
}  // namespace eppgate::test

int main(int argc, char** argv) {
  benchmark::Initialize(&argc, argv);
  eppgate::test::register_all();
  benchmark::RunSpecifiedBenchmarks();
}
