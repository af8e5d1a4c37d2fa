#pragma once

#include <filesystem>
#include <memory>
#include <vector>

#include "gateway/schema/grammar.h"

namespace eppgate::schema {

// The built-in grammars, and over them the *.xsd files of each folder; a later folder's namespace replaces
// an earlier one's. An `envelope` namespace that none of them defines gets EPP's own grammar. Nothing is ever
// fetched. Throws std::runtime_error with the file and line.
std::shared_ptr<const Grammar> load_grammar(const std::vector<std::filesystem::path>& folders = {},
                                            const std::string& envelope = {});

}  // namespace eppgate::schema
