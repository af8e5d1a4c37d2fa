#pragma once

#include <map>
#include <mutex>
#include <string>

#include "gateway/core/peer.h"

namespace eppgate::session {

// The registrars that metrics name, and the certificate that each last logged in with. The number of labels is capped,
// and the rest share one.
class RegistrarLabels {
 public:
  static constexpr std::string_view kOthers = "(other)";

  struct LastLogin {
    config::Fingerprint fingerprint;
    std::chrono::sys_seconds expiry;
    bool has_label;
  };

  // At a login. Returns the registrar's label.
  std::string enrol(const std::string& id, const core::Certificate& certificate, std::size_t max_labels);
  [[nodiscard]] std::map<std::string, LastLogin> last_logins() const;

 private:
  mutable std::mutex mutex_;
  std::map<std::string, LastLogin> last_logins_;
  std::size_t labels_ = 0;
};

}  // namespace eppgate::session
