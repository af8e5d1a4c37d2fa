#include "gateway/upstream/checks/merged_reply.h"

#include <algorithm>

#include "gateway/epp/transaction.h"
#include "gateway/upstream/checks/check_extensions.h"
#include "gateway/xml/path.h"
#include "gateway/xml/text.h"

namespace eppgate::upstream {
namespace {

std::string in_lower_case(std::string name) {
  std::ranges::transform(name, name.begin(), xml::to_lower);
  return name;
}

// It starts as the registry's does, so that a search of the registry's log finds that.
std::string server_transaction_of_part(const std::string& registrys, std::size_t number) {
  constexpr std::size_t kLongest = 64;
  std::string numbered = registrys + '~' + std::to_string(number);
  if (xml::count_code_points(numbered) <= kLongest) return numbered;
  const std::string fresh = epp::fresh_transaction("");
  std::size_t bytes = 0;
  for (std::size_t i = fresh.size(); i < kLongest; ++i) bytes += xml::first_code_point(registrys.substr(bytes)).bytes;
  return registrys.substr(0, bytes) + fresh;
}

}  // namespace

MergedReply::MergedReply(std::string_view frame, const std::vector<std::string>& names)
    : frame_(frame), root_(xml::parse_tree(frame).value_or(xml::Node{})) {
  objection_ = read(names);
}

std::string_view MergedReply::read(const std::vector<std::string>& names) {
  if (root_.source.empty()) return "is not well-formed UTF-8";
  const xml::Node& response = root_["response"];
  if (response.all("result").size() != 1 || response["result"].children.size() > 1)
    return "has more in its result than a message";
  if (server_transaction().empty()) return "has no svTRID";
  for (const char* wrapper : {"resData", "extension"}) {
    if (response.all(wrapper).size() > 1) return "is not valid";
    for (const xml::Node& data : response[wrapper].children) {
      if (data.uri == epp::kNamestoreUri) continue;  // it only echoes the command
      const CheckExtension* extension = find_check_extension(data.uri);
      const bool is_known = extension != nullptr || wrapper == std::string_view("resData");
      if (data.name != "chkData" || !is_known) return "holds data that may be about any of the names";
      const bool is_about_fees = extension != nullptr && extension->kind >= CheckExtension::Kind::fees;
      if (const std::string_view objection = read_section(data, names, is_about_fees); !objection.empty())
        return objection;
    }
  }
  return sections_.empty() ? "holds no answer" : "";
}

// A section is a head, such as a currency, and then cd elements. A name may have no price, or several.
std::string_view MergedReply::read_section(const xml::Node& data, const std::vector<std::string>& names,
                                           bool is_about_fees) {
  const auto first = std::ranges::find(data.children, "cd", &xml::Node::name);
  if (first == data.children.end()) return "leaves out a name";
  Section section{{first->source.begin(), data.children.back().source.end()}};
  for (const xml::Node& entry : std::span(first, data.children.end())) {
    const std::string name = name_in(entry).token();
    const auto is_this = [&](const std::string& asked) { return xml::equal_ignoring_case(asked, name); };
    if (entry.name != "cd" || std::ranges::none_of(names, is_this)) return "has an entry that was not asked for";
    std::string& markup = section.entries[in_lower_case(name)];
    if (!markup.empty() && !is_about_fees) return "answers a name twice";
    markup += entry.source;
  }
  if (section.entries.size() != names.size() && !is_about_fees) return "leaves out a name";
  sections_.push_back(std::move(section));
  return {};
}

std::optional<std::string> MergedReply::part_for(const std::vector<std::string>& names, std::string_view transaction,
                                                 std::size_t number) const {
  std::vector<xml::Splice> splices;
  for (const Section& section : sections_) {
    std::string own;
    for (const std::string& name : names) {
      if (const auto entry = section.entries.find(in_lower_case(name)); entry != section.entries.end())
        own += entry->second;
    }
    if (own.empty()) return {};
    splices.push_back({section.all_entries, std::move(own)});
  }
  const xml::Node& ids = root_["response"]["trID"];
  if (ids["clTRID"].exists() && !transaction.empty())
    splices.push_back(xml::replace_content(ids["clTRID"], xml::escaped(transaction)));
  splices.push_back({ids["svTRID"].inner, xml::escaped(server_transaction_of_part(server_transaction(), number))});
  std::string part;
  xml::append_spliced(part, frame_, splices);
  return part;
}

}  // namespace eppgate::upstream
