#pragma once

#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "gateway/schema/model.h"

namespace eppgate::schema {

// An element of a schema file. Annotations are already gone.
struct XsdNode {
  std::string name;
  Origin origin;
  std::map<std::string, std::string> attributes;  // those without a prefix
  std::map<std::string, std::string> prefixes;    // in scope
  std::vector<XsdNode> children;
};

// Throws LoadError unless `bytes` are well-formed, apart from a DOCTYPE, and hold only XML Schema's elements.
XsdNode read_xsd_document(const std::string& file, std::string_view bytes);

}  // namespace eppgate::schema
