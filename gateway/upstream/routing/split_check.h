#pragma once

#include <optional>
#include <string>
#include <vector>

#include "gateway/epp/command.h"
#include "gateway/epp/responder.h"
#include "gateway/upstream/pools/topology.h"
#include "gateway/xml/tree.h"

namespace eppgate::upstream {

// A check whose names go to several pools, or exceed a pool's limit: its parts, and how to join their replies.
class SplitCheck {
 public:
  struct Part {
    const Pool* pool = nullptr;
    std::string frame;
    std::size_t names = 0;
    bool without_fees = false;
  };

  // `pools` has the pool of each key.
  static bool is_needed(const std::vector<const Pool*>& pools);
  std::optional<epp::Refusal> split(const epp::Command& check, const std::vector<const Pool*>& pools);
  [[nodiscard]] std::vector<Part>& parts() { return parts_; }

  // Joins successful replies, one for each part, into markup for resData and extension.
  std::optional<epp::Refusal> merge(const std::vector<std::string_view>& replies, std::string& data,
                                    std::string& extensions) const;

 private:
  struct Asked {
    std::string spelling;
    std::string key;
    std::size_t part = 0;
  };

  using Sections = std::vector<const xml::Node*>;  // one element of each reply, or null

  void write_frames(const epp::Command& check, const std::vector<std::string>& keys);
  [[nodiscard]] std::string key_of(std::string_view name) const;
  std::optional<epp::Refusal> merge_section(const Sections& sections, std::string& out) const;
  std::optional<epp::Refusal> merge_extensions(const std::vector<xml::Node>& roots, std::string& out) const;

  std::string object_uri_;
  bool dns_names_ = false;
  std::vector<Asked> asked_;
  std::vector<Part> parts_;
};

}  // namespace eppgate::upstream
