#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace eppgate::config {

// IPv4 is held as an IPv4-mapped IPv6 address.
struct Address {
  std::array<std::uint8_t, 16> bytes{};

  static std::optional<Address> parse(std::string_view text);
  static Address from_v4(const void* four_bytes);
  [[nodiscard]] bool is_v4() const;
  [[nodiscard]] Address masked(unsigned bits) const;
  // What limits count by: an IPv4 address, or the /64 that an IPv6 client is free to roam in.
  [[nodiscard]] Address client_key() const { return masked(is_v4() ? 128 : 64); }
  [[nodiscard]] std::string text() const;
  auto operator<=>(const Address&) const = default;
};

struct SocketAddress {
  Address address;
  std::uint16_t port = 0;

  [[nodiscard]] std::string text() const;
  bool operator==(const SocketAddress&) const = default;
};

struct Network {
  Address base;
  unsigned bits = 128;

  static std::optional<Network> parse(std::string_view text);
};

bool contains(const std::vector<Network>& networks, const Address& address);

// A host name or address, and a port.
struct Endpoint {
  std::string host;
  std::uint16_t port = 0;

  static std::optional<Endpoint> parse(std::string_view text);
  [[nodiscard]] std::string text() const;
  bool operator==(const Endpoint&) const = default;
};

// A final dot keeps a name from the resolver's search list, but has no place in TLS or HTTP.
std::string without_final_dot(std::string_view host);

// SHA-256 of a certificate's DER.
using Fingerprint = std::array<std::uint8_t, 32>;

// Takes hex in either case, with or without colons, or base64; "sha256:" or OpenSSL's label may come first.
std::optional<Fingerprint> parse_fingerprint(std::string_view text);
std::string text_of(const Fingerprint& fingerprint);

}  // namespace eppgate::config
