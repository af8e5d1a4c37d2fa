// Scan plus validation against libxml2's parse plus validation and RapidXML's bare parse, and its growth with size.

#include <benchmark/benchmark.h>
#include <rapidxml/rapidxml.hpp>

#include "gateway/epp/command_reader.h"
#include "gateway/epp/reply_reader.h"
#include "gateway/schema/load.h"
#include "gateway/xml/splice.h"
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

// The corpus's commands as clients would send them: each client has eight shapes, and new values every time.
std::vector<std::vector<std::string>> streams_of_clients() {
  constexpr std::size_t kShapes = 8;
  constexpr int kRepeats = 26;
  const auto grammar = schema::load_grammar();
  epp::CommandReader reader;
  std::vector<std::vector<std::string>> streams;
  for (int repeat = 0; repeat < kRepeats; ++repeat) {
    std::size_t shapes = 0;
    for (const CorpusFrame& frame : corpus_frames()) {
      if (frame.kind != "command" || !frame.valid) continue;
      reader.read(frame.text, {grammar.get()});
      const epp::Command& command = reader.command();
      if (command.verb == epp::Verb::login) continue;
      std::vector<xml::Splice> splices;
      const std::string_view transaction = epp::find_raw_text(command.bytes, "clTRID");
      if (!transaction.empty()) splices.push_back({transaction, "client-" + std::to_string(repeat * 7919)});
      for (const epp::Field& key : command.keys)
        splices.push_back({key.inner.substr(0, 1), std::string(1, static_cast<char>('a' + repeat))});
      const std::size_t client = shapes++ / kShapes;
      if (client == streams.size()) streams.emplace_back();
      xml::append_spliced(streams[client].emplace_back(), command.bytes, splices);
    }
  }
  return streams;
}

template <class Accepts>
void over_the_streams(benchmark::State& state, Accepts accepts) {
  static const auto streams = streams_of_clients();
  std::ptrdiff_t frames = 0;
  for (const auto& stream : streams) frames += std::ssize(stream);
  while (state.KeepRunningBatch(frames)) {
    for (std::size_t client = 0; client < streams.size(); ++client) {
      for (const std::string& each : streams[client]) {
        if (!accepts(client, each)) state.SkipWithError("a valid command was refused");
      }
    }
  }
}

// Each client's skeletons are learnt in the first pass, as on a long session.
void streams_by_eppgate(benchmark::State& state) {
  static const auto grammar = schema::load_grammar();
  static std::map<std::size_t, epp::FrameTemplateCache> frame_templates;
  epp::CommandReader reader;
  over_the_streams(state, [&](std::size_t client, const std::string& frame) {
    return reader.read(frame, {grammar.get(), epp::Validation::strict}, frame_templates[client]) == nullptr;
  });
}

void streams_by_libxml2(benchmark::State& state) {
  const RefereeSchema referee(corpus_path() / "schemas" / "ietf" / "all.xsd");
  over_the_streams(state, [&](std::size_t, const std::string& frame) { return referee.objection_to(frame).empty(); });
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
    benchmark::RegisterBenchmark("stream/eppgate", streams_by_eppgate);
    benchmark::RegisterBenchmark("stream/libxml2", streams_by_libxml2);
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
