#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "gateway/epp/command.h"
#include "gateway/epp/frame_template_cache.h"
#include "gateway/epp/read_options.h"
#include "gateway/epp/recogniser.h"
#include "gateway/epp/result.h"
#include "gateway/schema/validator.h"
#include "gateway/xml/transcoder.h"

namespace eppgate::epp {

struct Problem {
  Code code = Code::syntax_error;
  xml::Position position;
  std::string message;               // safe to log
  std::optional<std::string> value;  // the registrar's own text; never a secret
  bool from_grammar = false;         // only then may shadow mode let the command through

  [[nodiscard]] std::string message_with_value() const;
  [[nodiscard]] std::string reason_without_value() const;
  [[nodiscard]] Refusal refusal() const;
};

// Scans, recognises and validates a frame in one pass. Once warm it allocates nothing for a good command.
class CommandReader {
 public:
  explicit CommandReader(xml::InstructionSet set = xml::best_instruction_set()) : scanner_(set) {}

  // Null for a good frame. Otherwise command() still has the clTRID if one could be found.
  const Problem* read(std::string_view frame, const ReadOptions& options);
  // The same, but faster if the frame is like one that `frame_templates` has seen.
  const Problem* read(std::string_view frame, const ReadOptions& options, FrameTemplateCache& frame_templates);
  [[nodiscard]] const Command& command() const { return command_; }

 private:
  bool scan(const ReadOptions& options);
  void note_fault();
  const Problem* unreadable(std::size_t offset, std::string_view message);

  xml::Scanner scanner_;
  Recogniser recogniser_;
  schema::Validator validator_;
  std::string transcoded_;
  xml::Transcoded document_;
  std::string salvaged_;
  Command command_;
  Problem problem_;
  bool invalid_ = false;
};

}  // namespace eppgate::epp
