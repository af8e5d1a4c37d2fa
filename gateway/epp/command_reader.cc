#include "gateway/epp/command_reader.h"

#include <algorithm>

#include <fmt/core.h>

#include "gateway/epp/reply_reader.h"

namespace eppgate::epp {
namespace {

constexpr std::size_t kMaxQuotedCharacters = 64;

std::string shortened(std::string_view value) {
  std::size_t bytes = 0;
  for (std::size_t i = 0; i < kMaxQuotedCharacters && bytes < value.size(); ++i)
    bytes += xml::first_code_point(value.substr(bytes)).bytes;
  return std::string(value.substr(0, bytes)) + (bytes < value.size() ? "..." : "");
}

Code code_of(schema::FaultKind kind) {
  switch (kind) {
    case schema::FaultKind::missing:
      return Code::parameter_missing;
    case schema::FaultKind::value_range:
      return Code::range_error;
    case schema::FaultKind::value_syntax:
      return Code::value_syntax_error;
    case schema::FaultKind::unknown_namespace:
      return Code::unimplemented_extension;
    default:
      return Code::syntax_error;
  }
}

}  // namespace

std::string Problem::message_with_value() const {
  if (!value) return message;
  return message + ", got " + (value->empty() ? "nothing" : *value);
}

std::string Problem::reason_without_value() const {
  return fmt::format("line {}, column {}: {}", position.line, position.column, message);
}

Refusal Problem::refusal() const {
  return {code, fmt::format("line {}, column {}: {}", position.line, position.column, message_with_value())};
}

const Problem* CommandReader::read(std::string_view frame, const ReadOptions& options) {
  document_ = xml::to_utf8(frame, transcoded_);
  recogniser_.reset(scanner_, document_.text, options.envelope, command_);
  if (!document_.error.empty()) {
    salvaged_ = find_text(frame, "clTRID");
    return unreadable(document_.text.size(), document_.error);
  }
  if (!scan(options)) {
    salvaged_ = find_text(document_.text, "clTRID");
    return unreadable(scanner_.error().offset, scanner_.error().message);
  }
  recogniser_.done();

  const Recogniser::Ambiguity& objection = recogniser_.objection();
  if (objection.code != Code::none && !(options.allow_server_frames && recogniser_.is_from_server())) {
    problem_ = {objection.code, document_.position(objection.offset), objection.message, {}, false};
    return &problem_;
  }
  if (!invalid_) return nullptr;
  const schema::Fault& fault = validator_.fault();
  if (problem_.code == Code::parameter_missing) problem_.code = code_of(fault.kind);  // it may have come later
  problem_.message = fault.message;
  if (fault.offset == recogniser_.unknown_verb_offset() && fault.offset != 0) problem_.code = Code::unknown_command;
  problem_.position = document_.position(fault.offset);
  return &problem_;
}

const Problem* CommandReader::read(std::string_view frame, const ReadOptions& options,
                                   FrameTemplateCache& frame_templates) {
  if (frame_templates.read(frame, options, command_)) return nullptr;
  const Problem* problem = read(frame, options);
  const bool is_as_sent = command_.bytes.data() == frame.data() && command_.bytes.size() == frame.size();
  if (problem == nullptr && is_as_sent) frame_templates.learn(command_, options);
  return problem;
}

bool CommandReader::scan(const ReadOptions& options) {
  scanner_.reset(document_.text, options.grammar->table);
  validator_.reset(*options.grammar, scanner_, options.validation == Validation::strict);
  invalid_ = false;
  bool validating = options.validation != Validation::well_formed;
  for (;;) {
    const xml::Event event = scanner_.next();
    if (event == xml::Event::start) {
      recogniser_.start();
      if (validating ? validator_.start() : !invalid_) continue;
      if (invalid_) validator_.note_later_start();
    } else if (event == xml::Event::end) {
      recogniser_.end();
      if (!validating || validator_.end()) continue;
    } else {
      return event == xml::Event::done;
    }
    if (validating) note_fault();
    validating = false;
  }
}

// Settles what depends on where the scanner stands.
void CommandReader::note_fault() {
  invalid_ = true;
  const schema::Fault& fault = validator_.fault();
  const auto path = scanner_.path();
  problem_ = {.code = code_of(fault.kind), .from_grammar = true};
  if (fault.kind == schema::FaultKind::unknown_namespace && path.size() == 4 && path[2].name.local != "extension") {
    problem_.code = Code::unimplemented_object;
  }
  if (!fault.value) return;
  if (command_.verb == Verb::login && path.back().name.local == "version") problem_.code = Code::unimplemented_version;
  if (std::ranges::none_of(path, [](const xml::Element& element) { return is_secret(element.name.local); })) {
    problem_.value = shortened(*fault.value);
  }
}

const Problem* CommandReader::unreadable(std::size_t offset, std::string_view message) {
  recogniser_.reset(scanner_, document_.text, {}, command_);
  if (is_valid_transaction_id(salvaged_)) command_.transaction = salvaged_;
  problem_ = {Code::syntax_error, document_.position(offset), std::string(message), {}, false};
  return &problem_;
}

}  // namespace eppgate::epp
