#pragma once

#include <map>
#include <string>
#include <vector>

namespace eppgate::report {

// What a report has to say.
struct Table {
  std::vector<std::vector<std::string>> rows;  // the first has the names of the columns
  std::vector<std::string> notes;              // for whoever runs it
};

// As in RFC 4180.
std::string csv_of(const Table& table);
// A registrar's text for a cell. Where a spreadsheet might make a formula or a number of it, it gets an apostrophe.
std::string text_cell(std::string_view text);

// One set of counts for everyone, or one for each registrar up to a limit.
template <class Counts>
class PerRegistrar {
 public:
  static constexpr std::size_t kMostRegistrars = 5000;

  explicit PerRegistrar(bool keeps_apart) : keeps_apart_(keeps_apart) {
    if (!keeps_apart) counts_.try_emplace("");
  }

  Counts& of(std::string_view registrar) {
    if (!keeps_apart_) return counts_.begin()->second;
    if (registrar.empty()) registrar = "(none)";
    if (const auto known = counts_.find(registrar); known != counts_.end()) return known->second;
    return counts_[std::string(counts_.size() < kMostRegistrars ? registrar : "(other)")];
  }

  [[nodiscard]] const std::map<std::string, Counts, std::less<>>& all() const { return counts_; }

  // With the registrar's cell, if there is such a column.
  [[nodiscard]] std::vector<std::string> new_row(std::string_view registrar) const {
    return keeps_apart_ ? std::vector{text_cell(registrar)} : std::vector<std::string>();
  }

 private:
  bool keeps_apart_;
  std::map<std::string, Counts, std::less<>> counts_;
};

}  // namespace eppgate::report
