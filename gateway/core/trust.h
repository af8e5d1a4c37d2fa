#pragma once

#include <functional>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "gateway/core/peer.h"

namespace eppgate::core {

enum class Revocation : std::uint8_t { none, revoked, no_list };

// What one listener makes of a registrar's certificate: in the handshake, at each login and after each reload.
// docs/security.md has this as a table.
class Trust {
 public:
  struct Settings {
    std::set<std::string> anchors;
    std::set<config::Fingerprint> pinned;
    bool takes_any_usage = false;
    bool requires_lists = false;
    std::function<Revocation(const ChainLink&, bool is_ca)> look_up;  // empty if there are no lists
  };

  struct Defect {
    std::string_view cause;  // a word for metrics
    std::string text;        // reads on from "the certificate"
  };

  struct Assessment {
    std::optional<Defect> to_names;      // with this, only a pin binds it to a registrar
    std::optional<Defect> to_handshake;  // which holds for a login too
    std::optional<Defect> to_login;
    std::vector<std::string> issuers_without_list;
  };

  Trust() = default;
  explicit Trust(Settings settings) : settings_(std::move(settings)) {}

  [[nodiscard]] Assessment judge(const Certificate& certificate, WallTime now) const;

 private:
  [[nodiscard]] std::optional<Defect> objection_to_names(const Chain& chain, std::chrono::sys_seconds now) const;
  void check_revocation(const Chain& chain, Assessment& verdict) const;

  Settings settings_;
};

}  // namespace eppgate::core
