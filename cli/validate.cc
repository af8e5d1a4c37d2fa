#include <fmt/core.h>

#include "cli/commands.h"
#include "config/text_file.h"
#include "gateway/epp/command_reader.h"
#include "gateway/schema/load.h"
#include "gateway/telemetry/json.h"
#include "gateway/xml/tree.h"

namespace eppgate::cli {
namespace {

// A registry's own envelope counts if its schema is loaded.
std::string envelope_of(std::string_view frame, const schema::Grammar& grammar) {
  const auto root = xml::parse_tree(frame);
  return root && grammar.find_element(grammar.table.find(root->uri), "epp") != nullptr ? root->uri
                                                                                       : std::string(epp::kEppUri);
}

}  // namespace

int validate(const ValidateOptions& options) {
  const auto grammar = schema::load_grammar({options.schemas.begin(), options.schemas.end()}, options.envelope);
  epp::CommandReader reader;
  int status = 0;
  for (const std::string& file : options.files) {
    std::string verdict = file + ": ok";
    try {
      const std::string frame = config::read_bytes({file, {}});
      const std::string envelope = options.envelope.empty() ? envelope_of(frame, *grammar) : options.envelope;
      if (const epp::Problem* problem = reader.read(
              frame,
              {grammar.get(), options.strict ? epp::Validation::strict : epp::Validation::known, envelope, true})) {
        verdict = fmt::format("{}:{}:{}: {} {}", file, problem->position.line, problem->position.column,
                              epp::number_of(problem->code), problem->message_with_value());
        status = 1;
      }
    } catch (const config::Error& error) {
      verdict = file + ": " + error.what();
      status = 1;
    }
    std::string line;
    telemetry::append_printable(line, verdict);
    fmt::print("{}\n", line);
  }
  return status;
}

}  // namespace eppgate::cli
