#pragma once

#include <deque>
#include <string>
#include <string_view>
#include <vector>

#include "tests/simulation/timeline.h"

namespace eppgate::simulation {

// A hash of all that some peers see, and when. The gateway's random ids and cookies do not count, and nor does the
// order in which it serves connections at one moment.
class Digest {
 public:
  void add(std::size_t peer, Time at, std::string_view bytes);
  [[nodiscard]] std::uint64_t value() const { return value_; }

 private:
  std::uint64_t value_ = 0;
};

// One end of a connection.
class Endpoint {
 public:
  virtual void on_bytes(std::string_view bytes) = 0;
  virtual void on_close(bool is_reset) = 0;
  virtual void on_output_taken() {}

 protected:
  ~Endpoint() = default;
};

// A connection between the gateway and a client or a server.
struct Connection {
  enum class Ending : std::uint8_t { none, close, reset };

  Endpoint* gateway = nullptr;  // null once the gateway has closed
  Endpoint* peer = nullptr;
  Digest* digest = nullptr;
  std::size_t number = 0;  // among those of its digest
  std::string output;      // of the gateway, in this turn
  std::string input;       // for the gateway, and not yet read
  bool is_read = true;
  Ending ending = Ending::none;  // by the peer, after the input
  Time last_read_at = kNever;
  Time ending_read_at = kNever;
  bool is_listed = false;
  bool is_close_delivered = false;
};

// Bytes take no time, except that what a peer sends may come in two parts.
class Network {
 public:
  static constexpr Duration kLongestDelay = 1ms;

  Network(Timeline& timeline, bool keeps_digests) : timeline_(timeline), keeps_digests_(keeps_digests) {}

  Connection& open(Endpoint& peer, bool is_client);

  // For peers.
  void send(Connection& connection, std::string_view bytes, Random& random);
  void hang_up(Connection& connection, Connection::Ending ending);

  // For the gateway, after it has written, closed or begun to read again.
  void note_change(Connection& connection);
  // Passes on those changes, after the gateway's turn. Says whether there were any.
  bool flush();

  [[nodiscard]] std::uint64_t digest_of_clients() const { return clients_.value(); }
  [[nodiscard]] std::uint64_t digest_of_servers() const { return servers_.value(); }

 private:
  void deliver(Connection& connection, std::size_t most = std::string::npos);

  Timeline& timeline_;
  const bool keeps_digests_;
  std::deque<Connection> connections_;
  std::vector<Connection*> changed_;
  std::size_t client_connections_ = 0;
  Digest clients_;
  Digest servers_;
};

}  // namespace eppgate::simulation
