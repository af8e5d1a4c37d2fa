#include "gateway/session/audit_notes.h"

#include <algorithm>
#include <set>

#include "gateway/epp/dns_name.h"
#include "gateway/epp/mask.h"
#include "gateway/telemetry/json.h"
#include "gateway/xml/characters.h"
#include "gateway/xml/tree.h"

namespace eppgate::session {
namespace {

void write_audited_names(std::string& out, const epp::Command& command, bool personal_data) {
  out.clear();
  for (const epp::Field& key : command.keys) {
    if (!out.empty()) out += ',';
    telemetry::append_json_string(out, personal_data ? key.value : epp::masked_name(key.value));
  }
}

void write_audited_tlds(std::string& out, const epp::Command& command) {
  std::set<std::string> tlds;
  for (const epp::Field& key : command.keys) {
    const std::string name = epp::canonical_name(key.value);
    const std::size_t dot = name.rfind('.');
    std::string tld = dot == std::string::npos ? "" : name.substr(dot + 1);
    // Digits would be part of a telephone number.
    if (!std::ranges::all_of(tld, xml::is_digit)) tlds.insert(std::move(tld));
  }
  out = "[";
  for (const std::string& tld : tlds) {
    if (out.size() > 1) out += ',';
    telemetry::append_json_string(out, tld);
  }
  out += ']';
}

std::string_view restore_of(const epp::Command& command) {
  constexpr std::string_view kNone = "none";
  if (command.verb != epp::Verb::update || command.object != epp::Object::domain) return {};
  if (std::ranges::count(command.extensions, epp::kGracePeriodUri, &epp::Extension::uri) == 0) return kNone;
  const xml::Node root = xml::parse_tree(command.bytes).value_or(xml::Node{});
  for (const xml::Node& extension : root["command"]["extension"].children) {
    if (extension.uri != epp::kGracePeriodUri) continue;
    const std::string operation = extension["restore"].attribute("op");
    for (const std::string_view known : {"request", "report"}) {
      if (operation == known) return known;
    }
  }
  return kNone;
}

}  // namespace

void AuditNotes::take(const epp::Command& command, bool shows_personal_data) {
  clear();
  write_audited_names(names, command, shows_personal_data);
  if (names.find(epp::kMask) != std::string::npos && epp::has_dns_names(command.object))
    write_audited_tlds(tlds, command);
  restore = restore_of(command);
  operation = command.operation.substr(0, 16);
}

}  // namespace eppgate::session
