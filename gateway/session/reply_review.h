#pragma once

// What happens to a reply between the pools and the wire.

#include "gateway/session/context.h"

namespace eppgate::session {

// Makes the slot's reply from what its finished operation brought back.
void conclude_operation(Context& context, const chain::Client& client, Slot& slot);
// Shows the reply to the filters that asked for it. False while one makes it wait.
bool review_reply(Context& context, chain::Client& client, Slot& slot);

}  // namespace eppgate::session
