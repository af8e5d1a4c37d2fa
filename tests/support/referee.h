#pragma once

// libxml2 as a second opinion.

#include <filesystem>
#include <memory>
#include <optional>
#include <string>

#include "gateway/xml/blocks.h"

namespace eppgate::test {

// Names, attributes and text of a whole document, in a form that both parsers can produce. Empty if ill-formed.
std::optional<std::string> outline_by_libxml2(std::string_view document);
std::optional<std::string> outline_by_scanner(std::string_view document, xml::InstructionSet set);

class RefereeSchema {
 public:
  explicit RefereeSchema(const std::filesystem::path& file);

  // Empty if the document is valid.
  [[nodiscard]] std::string objection_to(std::string_view document) const;

 private:
  std::shared_ptr<void> schema_;
  std::shared_ptr<void> context_;
};

}  // namespace eppgate::test
