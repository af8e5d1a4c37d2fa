#pragma once

#include <bitset>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "config/registrar_names.h"
#include "config/sections.h"
#include "gateway/chain/exchange.h"
#include "gateway/schema/pattern.h"
#include "gateway/xml/path.h"

namespace eppgate::chain {

// The names that a filter's settings may use.
struct Vocabulary {
  config::Names pools;
  config::Names listeners;
  config::RegistrarNames registrars;
  const schema::Grammar& grammar;
  xml::Prefixes prefixes;

  // All throw config::Error. The first warns of a path that is in no grammar.
  [[nodiscard]] xml::Path path(const config::Node& node) const;
  [[nodiscard]] xml::Path any_path(const config::Node& node) const;
  [[nodiscard]] Vocabulary with_namespaces(const std::vector<config::Node>& entries) const;
};

// Which traffic a filter applies to. Every condition given must hold; within a list, any entry may.
class Match {
 public:
  Match() = default;
  // Throws config::Error.
  Match(const config::Node& node, const Vocabulary& vocabulary);
  static Match of_verb(epp::Verb verb);

  [[nodiscard]] bool admits(const Client& client) const;
  // All but the result code.
  bool admits(Exchange& exchange) const { return everything_ || (admits(exchange.client) && admits_command(exchange)); }
  [[nodiscard]] bool admits(epp::Code code) const;
  // The conditions on names and pools, for one of the command's keys.
  [[nodiscard]] bool admits_key(const Exchange& exchange, std::string_view key) const;

  [[nodiscard]] bool could_admit(epp::Verb verb) const { return verbs_[static_cast<std::size_t>(verb)]; }
  [[nodiscard]] bool could_admit(epp::Class kind) const { return classes_[static_cast<std::size_t>(kind)]; }
  [[nodiscard]] bool shares_commands_with(const Match& other) const {
    return (verbs_ & other.verbs_).any() && (objects_ & other.objects_).any() && (classes_ & other.classes_).any();
  }
  [[nodiscard]] bool needs_code() const { return !codes_.empty(); }
  [[nodiscard]] Match without_codes() const;
  // The logins of the clients that this one may match.
  [[nodiscard]] Match for_logins() const;

 private:
  struct ElementTest {
    xml::Path path;
    std::optional<schema::Pattern> value;
    bool present = true;
    bool as_written = false;

    [[nodiscard]] bool holds_in(Exchange& exchange) const;
  };

  bool admits_command(Exchange& exchange) const;
  [[nodiscard]] bool tests_keys() const { return !suffixes_.empty() || name_ || !pools_.empty(); }

  bool everything_ = true;
  std::bitset<epp::kVerbNames.size()> verbs_{~0U};
  std::bitset<epp::kObjectNames.size()> objects_{~0U};
  std::bitset<epp::kClassNames.size()> classes_{~0U};
  std::vector<std::string> operations_;
  std::vector<std::string> registrars_;
  std::vector<std::string> groups_;
  std::vector<std::string> tiers_;
  std::vector<std::string> listeners_;
  std::vector<std::string> pools_;
  std::vector<std::string> extensions_;
  std::set<std::string, std::less<>> suffixes_;
  std::optional<schema::Pattern> name_;
  std::optional<ElementTest> element_;
  std::vector<std::pair<int, int>> hours_;  // minutes of the day
  bool local_time_ = false;
  std::size_t command_number_ = 0;
  std::vector<std::pair<int, int>> codes_;
};

// Throws config::Error unless it is a code of RFC 5730 that reports a failure.
epp::Code read_failure_code(const config::Node& node, epp::Code otherwise);
bool read_local_time(const config::Node& node);
// At most a minute.
core::Duration read_delay(const config::Node& node, core::Duration otherwise);
// Text that will stand in a frame.
std::string read_reason(const config::Node& node, const std::string& otherwise);

}  // namespace eppgate::chain
