#pragma once

// Reading a registrar's frame, and finding out whose it is.

#include "gateway/session/context.h"

namespace eppgate::session {

// Leaves the command in the context's reader. Returns its problem, unless shadow mode lets it through.
// `frame_templates` may be null.
const epp::Problem* read_command(Context& context, const chain::Client& client, Slot& slot, std::string_view frame,
                                 epp::FrameTemplateCache* frame_templates);
// The registrar that the client's certificate may log in as. A refusal is logged and counted.
policy::RegistrarAuthenticator::Identification identify_registrar(Context& context, const chain::Client& client,
                                                                  const CompiledConfig& config,
                                                                  std::string_view claimed);

}  // namespace eppgate::session
