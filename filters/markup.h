#pragma once

// Text and XML that settings ask to have inserted.

#include <string>

#include "gateway/chain/match.h"
#include "gateway/xml/tree.h"

namespace eppgate::filters {

// The one element that `node` spells, with the vocabulary's prefixes in scope. Throws config::Error.
xml::Node read_element(const config::Node& node, const chain::Vocabulary& vocabulary);
// It declares the namespaces that it needs, so it can stand anywhere.
std::string markup_of(const xml::Node& element);
// With the prefix of `parent`, so in its namespace.
std::string wrapped(const xml::Node& parent, std::string_view name, const std::string& markup);

// Replaces {registrar} and {name} in `markup` with the escaped clID and first key.
std::string filled_in(std::string markup, const chain::Exchange& exchange);

}  // namespace eppgate::filters
