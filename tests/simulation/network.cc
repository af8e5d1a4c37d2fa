#include "tests/simulation/network.h"

#include <utility>

namespace eppgate::simulation {

void Digest::add(std::size_t peer, Time at, std::string_view bytes) {
  constexpr std::size_t kRandomDigits = 16;
  const auto is_hex = [](char c) { return (c >= '0' && c <= '9') || (c >= 'a' && c <= 'f'); };
  std::uint64_t hash = 0xCBF29CE484222325U;
  const auto mix = [&hash](std::uint64_t number) { hash = (hash ^ number) * 0x100000001B3U; };
  mix(peer);
  mix(static_cast<std::uint64_t>(at.time_since_epoch().count()));
  for (std::size_t i = 0; i < bytes.size();) {
    std::size_t end = i + 1;
    while (is_hex(bytes[i]) && end < bytes.size() && is_hex(bytes[end])) ++end;
    if (end - i >= kRandomDigits) i = end;
    for (; i < end; ++i) mix(static_cast<unsigned char>(bytes[i]));
  }
  value_ += hash;
}

Connection& Network::open(Endpoint& peer, bool is_client) {
  const std::size_t number = is_client ? client_connections_++ : connections_.size();
  Digest* digest = is_client ? &clients_ : &servers_;
  return connections_.emplace_back(
      Connection{.peer = &peer, .digest = keeps_digests_ ? digest : nullptr, .number = number});
}

void Network::send(Connection& connection, std::string_view bytes, Random& random) {
  if (connection.ending != Connection::Ending::none) return;
  connection.input += bytes;
  if (!random.one_in(6)) return deliver(connection);
  deliver(connection, 1 + random.below(200));
  timeline_.after(kLongestDelay, [this, &connection] { deliver(connection); });
}

void Network::hang_up(Connection& connection, Connection::Ending ending) {
  if (connection.ending == Connection::Ending::none) connection.ending = ending;
  deliver(connection);
}

void Network::deliver(Connection& connection, std::size_t most) {
  const bool is_reset = connection.ending == Connection::Ending::reset;
  if (connection.gateway == nullptr || connection.ending_read_at != kNever || (!connection.is_read && !is_reset))
    return;
  if (connection.is_read && !connection.input.empty()) {
    const std::string bytes = connection.input.substr(0, most);
    connection.input.erase(0, most);
    connection.last_read_at = timeline_.now();
    connection.gateway->on_bytes(bytes);
  }
  if (connection.ending == Connection::Ending::none || (!connection.input.empty() && !is_reset)) return;
  connection.ending_read_at = timeline_.now();
  connection.gateway->on_close(is_reset);
}

void Network::note_change(Connection& connection) {
  if (!std::exchange(connection.is_listed, true)) changed_.push_back(&connection);
}

bool Network::flush() {
  if (changed_.empty()) return false;
  for (Connection* connection : std::exchange(changed_, {})) {
    connection->is_listed = false;
    if (const std::string bytes = std::exchange(connection->output, {}); !bytes.empty()) {
      if (connection->digest != nullptr) connection->digest->add(connection->number, timeline_.now(), bytes);
      connection->peer->on_bytes(bytes);
      if (connection->gateway != nullptr) connection->gateway->on_output_taken();
    }
    deliver(*connection);
    if (connection->gateway != nullptr || std::exchange(connection->is_close_delivered, true)) continue;
    if (connection->digest != nullptr) connection->digest->add(connection->number, timeline_.now(), {});
    connection->peer->on_close(false);
  }
  return true;
}

}  // namespace eppgate::simulation
