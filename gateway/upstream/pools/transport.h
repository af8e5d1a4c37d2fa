#pragma once

#include <memory>
#include <string_view>

#include "gateway/core/peer.h"
#include "gateway/epp/names.h"
#include "gateway/upstream/pools/topology.h"

namespace eppgate::upstream {

struct Message {
  std::string_view frame;
  epp::Verb verb = epp::Verb::unknown;
  epp::Class kind = epp::Class::transform;
  std::string_view transaction;
};

// Hears from a transport, never during a call to it. It must not drop the transport while it is being told.
class TransportReader {
 public:
  virtual void on_frame(std::string_view frame) = 0;
  virtual void on_closed(std::string_view cause) = 0;
  // It is closed, and the one message in flight certainly never left.
  virtual void on_unsent(std::string_view cause) = 0;

 protected:
  ~TransportReader() = default;
};

// Carries one backend session's frames. The first to arrive is the greeting.
class Transport {
 public:
  Transport() = default;
  Transport(const Transport&) = delete;
  Transport& operator=(const Transport&) = delete;
  virtual ~Transport() = default;

  virtual void send(const Message& message) = 0;
  // False while the backend has not even accepted the connection.
  [[nodiscard]] virtual bool is_connected() const = 0;
};

class Dialer {
 public:
  // `client` is null for a probe or a shared link.
  virtual std::unique_ptr<Transport> dial(const Pool& pool, const Backend& backend, const core::Peer* client,
                                          TransportReader& reader) = 0;

 protected:
  ~Dialer() = default;
};

}  // namespace eppgate::upstream
