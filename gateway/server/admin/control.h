#pragma once

#include <memory>

#include "gateway/server/admin/request_server.h"
#include "gateway/server/json.h"

namespace eppgate::server {

class Gateway;

using ControlAnswered = std::function<void(const Json& answer)>;

// Does what one request asks, on the main loop. The answer may come later.
void carry_out(Gateway& gateway, const Json& words, const ControlAnswered& answered);

// The owner-only socket behind `eppgate ctl`. A request is one line, a JSON array of words. The answer is one
// line too, {"ok": true, "result": ...} or {"ok": false, "error": "..."}; after it, follow streams audit records.
class Control {
 public:
  explicit Control(Gateway& gateway);

  void listen_on(std::shared_ptr<core::Descriptor> socket) { server_.listen_on(std::move(socket)); }

 private:
  RequestServer server_;
};

}  // namespace eppgate::server
