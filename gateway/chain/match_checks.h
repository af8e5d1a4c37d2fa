#pragma once

// Warnings of matches that can never hold.

#include "config/node.h"
#include "gateway/schema/grammar.h"
#include "gateway/xml/path.h"

namespace eppgate::chain {

// Says nothing of steps in namespaces that have no grammar. `written` is where the path comes from.
void warn_of_path_in_no_grammar(const config::Node& written, const xml::Path& path, const schema::Grammar& grammar);
// For a path that is applied to commands.
void warn_of_path_in_replies(const config::Node& written, const xml::Path& path, const std::string& advice);
// Of commands, classes, operations, objects and names that exclude each other. `match` must have been read without
// error.
void warn_of_impossible_commands(const config::Node& match);

}  // namespace eppgate::chain
