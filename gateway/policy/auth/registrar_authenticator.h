#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "config/settings.h"
#include "gateway/core/trust.h"

namespace eppgate::policy {

// Who may log in as whom.
class RegistrarAuthenticator {
 public:
  struct Identification {
    std::shared_ptr<const config::Registrar> registrar;  // null if refused
    std::string refusal;                                 // for the log only
    std::vector<std::string> issuers_without_list;
  };

  static constexpr std::size_t kMaxIdBytes = 64;  // of one that is not listed

  explicit RegistrarAuthenticator(const std::vector<std::shared_ptr<const config::Registrar>>& registrars);

  // Checks the certificate's binding to `id`, its dates and its revocation, and the client's network.
  [[nodiscard]] Identification identify(std::string_view id, const core::Peer& peer, const core::Trust& trust,
                                        core::WallTime now) const;
  // The same, wherever the client is.
  [[nodiscard]] Identification bind(std::string_view id, const core::Certificate& certificate,
                                    const core::Trust::Assessment& trusted) const;
  [[nodiscard]] bool lists(std::string_view id) const { return listed_.contains(id); }
  // The settings that `id` would have, whatever the certificate. Null if there are none.
  [[nodiscard]] std::shared_ptr<const config::Registrar> find(std::string_view id) const;

 private:
  std::map<std::string, std::shared_ptr<const config::Registrar>, std::less<>> listed_;
  std::vector<std::shared_ptr<const config::Registrar>> patterns_;
};

}  // namespace eppgate::policy
