#pragma once

// The gateway's state as ctl and the status page show it. docs/operations.md lists the fields, which may only gain
// more.

#include <string>

#include "gateway/core/scheduler.h"
#include "gateway/server/json.h"

namespace eppgate::server {

class Gateway;

// On the main loop.
Json view_status(const Gateway& gateway);
Json view_quota_of_subject(const Gateway& gateway, const std::string& subject, const core::Scheduler& clock);
// Whom a filter has hit, most first, and then who else has used some of it.
Json view_quota_of_limit(const Gateway& gateway, const std::string& limit, const core::Scheduler& clock);

// On any thread.
Json view_backends(const Gateway& gateway);
Json view_blocked(const Gateway& gateway);
// Of a clID, an address or a network; for an empty subject, of everyone.
Json view_history(const Gateway& gateway, const std::string& subject);
// What the status page needs beside the metrics.
Json view_incidents(const Gateway& gateway);

}  // namespace eppgate::server
