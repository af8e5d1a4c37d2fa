#pragma once

#include <memory>

#include "gateway/server/admin/admin.h"
#include "gateway/server/admin/control.h"
#include "gateway/server/listeners/listeners.h"

namespace eppgate::server {

// The process's listening sockets and who accepts on them: the registrars' listeners, the admin address and the control
// socket. Lifecycle says when.
class Endpoints {
 public:
  // `shard` counts refused connections.
  Endpoints(Gateway& gateway, telemetry::Shard& shard, Sockets sockets);
  Endpoints(const Endpoints&) = delete;
  Endpoints& operator=(const Endpoints&) = delete;
  ~Endpoints();

  [[nodiscard]] const Sockets& sockets() const { return sockets_; }

  void start_accepting();
  // After a reload.
  void replace(Sockets next);
  // In a drain. The admin address and the control socket go on.
  void close_listeners();
  // Lets go of all sockets, since a successor accepts on them.
  void hand_over();

 private:
  void accept(const Sockets& already_announced);
  void remove_control_socket(const Sockets& kept) const;

  Gateway& gateway_;
  Sockets sockets_;
  Listeners listeners_;
  Admin admin_;
  Control control_;
  bool is_accepting_ = false;
};

}  // namespace eppgate::server
