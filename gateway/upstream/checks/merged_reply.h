#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "gateway/xml/tree.h"

namespace eppgate::upstream {

// A registry's successful reply to a merged check, from which each command gets its own part in the registry's words.
class MergedReply {
 public:
  // `names` are those that were asked, of which no two differ only in case. `frame` must outlive this.
  MergedReply(std::string_view frame, const std::vector<std::string>& names);
  MergedReply(const MergedReply&) = delete;
  MergedReply& operator=(const MergedReply&) = delete;

  // Why it cannot be taken apart, as the end of a sentence. Empty if it can.
  [[nodiscard]] std::string_view objection() const { return objection_; }
  [[nodiscard]] std::string server_transaction() const { return root_["response"]["trID"]["svTRID"].token(); }
  // `number` differs for each command. None if the registry has left all of `names` out of some section.
  [[nodiscard]] std::optional<std::string> part_for(const std::vector<std::string>& names, std::string_view transaction,
                                                    std::size_t number) const;

 private:
  struct Section {
    std::string_view all_entries;
    std::map<std::string, std::string> entries;  // by name in lower case
  };

  std::string_view read(const std::vector<std::string>& names);
  std::string_view read_section(const xml::Node& data, const std::vector<std::string>& names, bool is_about_fees);

  std::string_view frame_;
  xml::Node root_;
  std::vector<Section> sections_;
  std::string_view objection_;
};

}  // namespace eppgate::upstream
