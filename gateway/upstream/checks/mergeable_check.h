#pragma once

#include <memory>
#include <string>
#include <vector>

#include "gateway/epp/command.h"

namespace eppgate::upstream {

// A check, cut around its names and its clTRID. Two can go as one only if all the rest is the same byte for byte, so
// nothing that a registry might read is lost or lent.
struct MergeableCheck {
  struct Markup {
    std::string before_names;
    std::string name_start_tag;
    std::string name_end_tag;
    std::string before_transaction;
    std::string after_transaction;  // empty if there is no clTRID

    bool operator==(const Markup&) const = default;
  };

  // Null for any other command, and for a check that holds more than names and extensions that apply to each.
  static std::unique_ptr<MergeableCheck> of(const epp::Command& command);

  Markup markup;
  std::vector<std::string> names;
};

std::string write_check(const MergeableCheck::Markup& markup, const std::vector<std::string>& names,
                        std::string_view transaction);

}  // namespace eppgate::upstream
