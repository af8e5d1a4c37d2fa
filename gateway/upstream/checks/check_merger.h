#pragma once

#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "gateway/epp/responder.h"
#include "gateway/xml/tree.h"

namespace eppgate::upstream {

// Knows which part of a split check asks about what, and joins their replies.
struct CheckMerger {
  struct Asked {
    std::string spelling;
    std::size_t part = 0;
  };

  // Joins successful replies, one for each part, into markup for resData and extension.
  std::optional<epp::Refusal> merge(const std::vector<std::string_view>& replies, std::string& data,
                                    std::string& extensions) const;
  [[nodiscard]] std::string key_of(std::string_view name) const;

  std::string object_uri;
  bool has_dns_names = false;
  std::vector<Asked> names;
  std::map<std::string, std::vector<Asked>, std::less<>> entries;  // of the extensions that list their own, by URI
  std::set<std::pair<std::size_t, std::string>> withheld;          // the extensions that a part went without

 private:
  using Sections = std::vector<const xml::Node*>;  // one element of each reply, or null

  std::optional<epp::Refusal> merge_section(const Sections& sections, std::string& out) const;
  std::optional<epp::Refusal> add_answers(const Sections& sections, xml::Node& merged) const;
  std::optional<epp::Refusal> merge_extensions(const std::vector<xml::Node>& roots, std::string& out) const;
};

epp::Refusal ask_separately(const std::string& why);

}  // namespace eppgate::upstream
