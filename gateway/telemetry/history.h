#pragma once

#include <cstdint>
#include <functional>
#include <list>
#include <map>
#include <mutex>
#include <set>
#include <string>
#include <tuple>
#include <vector>

#include "gateway/core/peer.h"

namespace eppgate::telemetry {

// Something that happened to a registrar's connection.
struct ConnectionEvent {
  // With where the peer is, and the certificate that it has shown.
  static ConnectionEvent of(const core::Peer& peer, std::string listener, core::WallTime time);

  core::WallTime time;
  std::string kind;        // refused, handshake_failed, login_refused, logged_in or ended
  std::string registrar;   // one that is listed, or that the certificate is bound to
  std::string claimed_id;  // any other clID. It may be a misplaced password, so only who names it sees it
  bool is_proven = false;  // the certificate is the registrar's
  std::string address;
  std::uint16_t port = 0;
  std::string listener;
  std::uint64_t session = 0;
  std::string certificate;
  std::string subject;
  std::string cause;  // a word of the metrics
  std::string reason;
  std::int64_t age_seconds = 0;
  std::int64_t commands = 0;
  std::uint64_t number = 0;  // its place in this process's history

  [[nodiscard]] bool is_routine() const { return kind == "logged_in" || cause == "logout" || cause == "client_closed"; }
};

// Recent events, in bounded memory. Whoever has the most loses its oldest first, and neither strangers nor routine
// push out a registrar's troubles. Any thread may use it.
class History {
 public:
  void add(ConnectionEvent event);
  // Oldest first.
  [[nodiscard]] std::vector<ConnectionEvent> select(const std::function<bool(const ConnectionEvent&)>& is_wanted) const;
  // That of the latest event.
  [[nodiscard]] std::uint64_t last_number() const;

 private:
  class Buffer {
   public:
    void add(const std::string& owner, ConnectionEvent event);
    [[nodiscard]] const auto& by_owner() const { return by_owner_; }

   private:
    // The greatest is the next to lose an event: the most events, and then the oldest.
    using Rank = std::tuple<std::size_t, std::uint64_t, std::string>;

    [[nodiscard]] Rank rank_of(const std::string& owner) const;
    void drop_oldest_of(const std::string& owner);

    std::map<std::string, std::list<ConnectionEvent>> by_owner_;
    std::set<Rank> ranks_;
    std::size_t size_ = 0;
  };

  mutable std::mutex mutex_;
  Buffer strangers_;
  Buffer routine_;
  Buffer troubles_;
  std::uint64_t last_number_ = 0;
};

}  // namespace eppgate::telemetry
