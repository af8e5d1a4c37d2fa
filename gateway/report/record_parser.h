#pragma once

#include <simdjson.h>

#include "gateway/report/record.h"

namespace eppgate::report {

// Reads lines of the audit log in format version 1.
class RecordParser {
 public:
  enum class Kind : std::uint8_t { result, other_record, newer_format, unreadable };

  // The line must be followed by LineReader's padding.
  Kind parse(std::string_view line);
  // After a result.
  [[nodiscard]] const Record& record() const { return record_; }

 private:
  simdjson::dom::parser parser_;
  Record record_;
};

}  // namespace eppgate::report
