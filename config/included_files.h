#pragma once

#include <filesystem>
#include <map>
#include <string>
#include <vector>

#include "config/node.h"

namespace eppgate::config {

// Reads the files and globs that stand among the entries of `registrars` and `filters`. Throws Error.
class IncludedFiles {
 public:
  explicit IncludedFiles(const Node& root);

  [[nodiscard]] const std::vector<Node>& registrars() const { return registrars_; }
  [[nodiscard]] const std::vector<Node>& filters() const { return filters_; }
  // The main file's keys, and then those that only included files have.
  [[nodiscard]] Node sessions() const;

 private:
  std::vector<Node> expand(const Node& list);
  std::vector<Node> read(const File& file, const std::string& section);
  void add_sessions(const Node& sessions);

  Position position_;
  std::vector<Node> sessions_;
  std::map<std::filesystem::path, Node> files_with_sections_;
  std::map<std::string, std::vector<std::filesystem::path>> named_under_;
  std::vector<Node> registrars_;
  std::vector<Node> filters_;
};

}  // namespace eppgate::config
