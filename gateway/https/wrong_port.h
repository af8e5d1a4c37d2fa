#pragma once

#include <memory>

#include "gateway/core/byte_stream.h"
#include "gateway/core/scheduler.h"

namespace eppgate::https {

// For a client of a TCP listener that offered HTTP in its handshake. The greeting waits a moment, and if a request
// comes meanwhile, the client gets a response that says where it is. The session sees all bytes as usual.
std::unique_ptr<core::ByteStream> watch_for_http(core::Scheduler& scheduler, std::unique_ptr<core::ByteStream> client);

}  // namespace eppgate::https
