#include "gateway/session/registrar_labels.h"

#include <algorithm>

namespace eppgate::session {

std::string RegistrarLabels::enrol(const std::string& id, const core::Certificate& certificate,
                                   std::size_t max_labels) {
  const core::Chain& chain = *certificate.chain;
  const std::scoped_lock lock(mutex_);
  LastLogin& last = last_logins_[id];
  last.fingerprint = certificate.fingerprint;
  last.expiry = chain.anchor.empty() ? certificate.not_after : std::min(certificate.not_after, chain.not_after);
  if (!last.has_label && labels_ < max_labels) {
    last.has_label = true;
    ++labels_;
  }
  return last.has_label ? id : std::string(kOthers);
}

std::map<std::string, RegistrarLabels::LastLogin> RegistrarLabels::last_logins() const {
  const std::scoped_lock lock(mutex_);
  return last_logins_;
}

}  // namespace eppgate::session
