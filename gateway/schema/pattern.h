#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "gateway/schema/model.h"

namespace re2 {
class RE2;
}

namespace eppgate::schema {

// An XML Schema regular expression, matched in linear time.
class Pattern {
 public:
  // Throws LoadError for one that is malformed or uses what we do not translate.
  Pattern(std::string source, const Origin& origin);

  [[nodiscard]] bool matches(std::string_view value) const;
  [[nodiscard]] const std::string& source() const { return source_; }

 private:
  std::string source_;
  std::shared_ptr<const re2::RE2> expression_;
};

}  // namespace eppgate::schema
