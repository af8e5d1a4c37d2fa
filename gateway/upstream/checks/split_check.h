#pragma once

#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "gateway/epp/command.h"
#include "gateway/epp/responder.h"
#include "gateway/upstream/checks/check_merger.h"
#include "gateway/upstream/pools/topology.h"

namespace eppgate::upstream {

// A check whose names go to several pools, or exceed a pool's limit: its parts, and how to join their replies.
class SplitCheck {
 public:
  struct Part {
    const Pool* pool = nullptr;
    std::string frame;
    std::size_t names = 0;
  };

  using Router = std::function<const Pool&(std::string_view name)>;

  // `pools` has the pool of each key.
  static bool is_needed(const std::vector<const Pool*>& pools);
  std::optional<epp::Refusal> split(const epp::Command& check, const std::vector<const Pool*>& pools,
                                    const Router& registry_for);
  [[nodiscard]] std::vector<Part>& parts() { return parts_; }
  [[nodiscard]] const CheckMerger& merger() const { return merger_; }

 private:
  // Of an extension that lists names of its own.
  struct Entry {
    std::string_view extension;
    std::string_view element;
    std::size_t part;
  };

  std::optional<epp::Refusal> assign_entries(const epp::Command& check,
                                             const std::map<std::string, std::size_t>& part_of_key,
                                             const Router& registry_for, std::vector<Entry>& entries);
  void write_frame(const epp::Command& check, std::size_t index, const std::string& keys,
                   const std::vector<Entry>& entries);

  std::vector<Part> parts_;
  CheckMerger merger_;
};

}  // namespace eppgate::upstream
