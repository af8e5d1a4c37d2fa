#pragma once

#include <atomic>
#include <string>

#include "gateway/epp/responder.h"
#include "gateway/mirror/copy.h"
#include "gateway/policy/quota/caps.h"
#include "gateway/policy/quota/quota_store.h"
#include "gateway/session/registrar_labels.h"
#include "gateway/telemetry/audit_log.h"
#include "gateway/telemetry/filter_hits.h"
#include "gateway/telemetry/history.h"
#include "gateway/upstream/accounts/accounts.h"
#include "gateway/upstream/pools/prober.h"

namespace eppgate::session {

// What all workers share, and what outlives a reload.
struct SharedState {
  policy::QuotaStore ledger;
  policy::Caps caps;
  upstream::Accounts accounts;
  upstream::Greeter greeter;
  mirror::Inbox copies;
  telemetry::AuditLog audit;
  telemetry::History history;
  telemetry::FilterHits filter_hits;
  RegistrarLabels registrars;
  telemetry::WarnedSubjects issuers_without_list;
  std::atomic<std::uint64_t> sessions_so_far{0};
  const std::string instance = epp::random_name();
};

}  // namespace eppgate::session
