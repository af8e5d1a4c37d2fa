#include "config/address.h"

#include <algorithm>
#include <cctype>
#include <charconv>
#include <cstring>

#include <arpa/inet.h>
#include <strings.h>

namespace eppgate::config {
namespace {

constexpr unsigned kMappedBits = 96;

template <class Number>
bool read_whole(std::string_view text, Number& number, int base = 10) {
  const auto [stop, error] = std::from_chars(text.begin(), text.end(), number, base);
  return error == std::errc{} && stop == text.end();
}

std::optional<Fingerprint> from_base64(std::string_view text) {
  constexpr std::string_view kAlphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/-_";
  if (text.ends_with('=')) text.remove_suffix(1);
  if (text.size() != 43) return {};
  Fingerprint fingerprint{};
  std::size_t filled = 0;
  std::size_t pending = 0;
  unsigned bits = 0;
  for (const char c : text) {
    const std::size_t value = kAlphabet.find(c);
    if (value == std::string_view::npos) return {};
    pending = pending << 6 | (value < 64 ? value : value - 2);
    bits += 6;
    if (bits >= 8) fingerprint[filled++] = static_cast<std::uint8_t>(pending >> (bits -= 8));
  }
  return fingerprint;
}

}  // namespace

std::optional<Address> Address::parse(std::string_view text) {
  const std::string terminated(text);
  Address address;
  if (terminated.find('\0') != std::string::npos) return {};
  if (inet_pton(AF_INET, terminated.c_str(), address.bytes.data()) == 1) return from_v4(address.bytes.data());
  if (inet_pton(AF_INET6, terminated.c_str(), address.bytes.data()) == 1) return address;
  return {};
}

Address Address::from_v4(const void* four_bytes) {
  Address address;
  address.bytes[10] = address.bytes[11] = 0xFF;
  std::memcpy(&address.bytes[12], four_bytes, 4);
  return address;
}

bool Address::is_v4() const { return *this == from_v4(&bytes[12]); }

Address Address::masked(unsigned bits) const {
  Address result = *this;
  for (std::uint8_t& byte : result.bytes) {
    const unsigned kept = std::min(bits, 8U);
    byte &= static_cast<std::uint8_t>(0xFF00U >> kept);
    bits -= kept;
  }
  return result;
}

std::string Address::text() const {
  std::array<char, INET6_ADDRSTRLEN> text{};
  inet_ntop(is_v4() ? AF_INET : AF_INET6, &bytes[is_v4() ? 12 : 0], text.data(), text.size());
  return text.data();
}

std::string SocketAddress::text() const { return Endpoint{address.text(), port}.text(); }

std::optional<Network> Network::parse(std::string_view text) {
  const std::size_t slash = text.find('/');
  const auto base = Address::parse(text.substr(0, slash));
  if (!base) return {};
  if (slash == std::string_view::npos) return Network{*base};
  const unsigned offset = text.find(':') == std::string_view::npos ? kMappedBits : 0;
  unsigned bits = 0;
  if (!read_whole(text.substr(slash + 1), bits) || bits > 128 - offset) return {};
  return Network{base->masked(bits + offset), bits + offset};
}

bool contains(const std::vector<Network>& networks, const Address& address) {
  return std::ranges::any_of(networks, [&](const Network& network) {
    return address.masked(network.bits) == network.base && address.is_v4() == network.base.is_v4();
  });
}

std::optional<Endpoint> Endpoint::parse(std::string_view text) {
  const std::size_t colon = text.rfind(':');
  Endpoint endpoint;
  if (colon == std::string_view::npos || !read_whole(text.substr(colon + 1), endpoint.port)) return {};
  const std::string_view host = text.substr(0, colon);
  const bool bracketed = host.starts_with('[') && host.ends_with(']');
  endpoint.host = bracketed ? host.substr(1, host.size() - 2) : host;
  const auto is_host_character = [](unsigned char c) {
    return std::isalnum(c) != 0 || c == '.' || c == '-' || c == '_';
  };
  if (bracketed ? !Address::parse(endpoint.host) : host.empty() || !std::ranges::all_of(host, is_host_character))
    return {};
  return endpoint;
}

std::string Endpoint::text() const {
  return (host.find(':') == std::string::npos ? host : '[' + host + ']') + ':' + std::to_string(port);
}

std::string without_final_dot(std::string_view host) {
  return std::string(host.substr(0, host.size() - (host.ends_with('.') ? 1 : 0)));
}

std::optional<Fingerprint> parse_fingerprint(std::string_view text) {
  for (const std::string_view label : {"sha256:", "sha256 fingerprint=", "sha2-256 fingerprint="}) {
    if (text.size() >= label.size() && strncasecmp(text.data(), label.data(), label.size()) == 0)
      text.remove_prefix(label.size());
  }
  std::string digits(text);
  std::erase_if(digits, [](char c) { return c == ':' || c == ' ' || c == '\n'; });
  Fingerprint fingerprint{};
  if (digits.size() != 2 * fingerprint.size()) return from_base64(digits);
  for (std::size_t i = 0; i < fingerprint.size(); ++i) {
    if (!read_whole(std::string_view(digits).substr(2 * i, 2), fingerprint[i], 16)) return {};
  }
  return fingerprint;
}

std::string text_of(const Fingerprint& fingerprint) {
  constexpr std::string_view kDigits = "0123456789abcdef";
  std::string text = "sha256:";
  text.reserve(text.size() + 2 * fingerprint.size());
  for (const std::uint8_t byte : fingerprint) {
    text += kDigits[byte >> 4];
    text += kDigits[byte & 0xF];
  }
  return text;
}

}  // namespace eppgate::config
