#include "gateway/net/proxy_protocol.h"

#include <algorithm>
#include <array>
#include <charconv>

namespace eppgate::net {
namespace {

using namespace std::string_view_literals;
using Status = ProxyHeader::Status;

constexpr std::string_view kSignature = "\r\n\r\n\0\r\nQUIT\n"sv;
constexpr std::string_view kTextStart = "PROXY ";
constexpr std::size_t kFixedBytes = 16;
constexpr std::size_t kLongestText = 107;
constexpr std::size_t kLargestSentCertificate = 8192;
constexpr std::size_t kSmallestCertificate = 256;
constexpr char kLocal = 0x20;
constexpr char kProxy = 0x21;
constexpr char kTcp4 = 0x11;
constexpr char kTcp6 = 0x21;

std::uint16_t read_u16(std::string_view bytes) {
  return static_cast<std::uint16_t>(static_cast<unsigned char>(bytes[0]) << 8 | static_cast<unsigned char>(bytes[1]));
}

std::string u16(std::size_t value) { return {static_cast<char>(value >> 8), static_cast<char>(value)}; }

std::string tlv(char type, std::string_view value) {
  return value.empty() ? "" : (type + u16(value.size())).append(value);
}

std::optional<config::SocketAddress> read_text_address(std::string_view host, std::string_view port, bool v4) {
  const auto address = config::Address::parse(host);
  std::uint16_t number = 0;
  const auto [stop, error] = std::from_chars(port.begin(), port.end(), number);
  const bool valid = address && (host.find(':') == std::string_view::npos) == v4 && error == std::errc{} &&
                     stop == port.end() && (port[0] != '0' || port == "0");
  return valid ? std::optional(config::SocketAddress{*address, number}) : std::nullopt;
}

ProxyHeader read_text(std::string_view bytes) {
  const std::size_t end = bytes.substr(0, kLongestText).find("\r\n");
  if (end == std::string_view::npos) return {bytes.size() < kLongestText ? Status::incomplete : Status::malformed};
  std::string_view rest = bytes.substr(kTextStart.size(), end - kTextStart.size());
  if (rest == "UNKNOWN" || rest.starts_with("UNKNOWN ")) return {Status::complete, end + 2};
  std::array<std::string_view, 5> words;
  if (std::ranges::count(rest, ' ') != words.size() - 1) return {Status::malformed};
  for (std::string_view& word : words) {
    word = rest.substr(0, rest.find(' '));
    rest.remove_prefix(std::min(word.size() + 1, rest.size()));
  }
  const bool v4 = words[0] == "TCP4";
  const ProxyHeader header{Status::complete, end + 2, read_text_address(words[1], words[3], v4),
                           read_text_address(words[2], words[4], v4)};
  return (v4 || words[0] == "TCP6") && header.source && header.destination ? header : ProxyHeader{Status::malformed};
}

ProxyHeader read_binary(std::string_view bytes) {
  if (bytes.size() < kFixedBytes) return {};
  const char command = bytes[12];
  const auto family = static_cast<unsigned char>(bytes[13]);
  const bool known_family = family >> 4 <= 3 && (family & 0xF) <= 2;
  if ((command != kLocal && command != kProxy) || (command == kProxy && !known_family)) return {Status::malformed};
  ProxyHeader header{Status::complete, kFixedBytes + read_u16(bytes.substr(14))};
  if (bytes.size() < header.size) return {};
  header.is_local = command == kLocal;
  if (header.is_local || (family != kTcp4 && family != kTcp6)) return header;
  const std::size_t width = family == kTcp4 ? 4 : 16;
  if (header.size < kFixedBytes + 2 * width + 4) return {Status::malformed};
  const auto address_at = [&](std::size_t index) {
    const std::string_view raw = bytes.substr(kFixedBytes + index * width, width);
    config::Address address = config::Address::from_v4(raw.data());
    if (family == kTcp6) std::ranges::copy(raw, address.bytes.begin());
    return config::SocketAddress{address, read_u16(bytes.substr(kFixedBytes + 2 * width + 2 * index))};
  };
  header.source = address_at(0);
  header.destination = address_at(1);
  return header;
}

std::string write_binary(char command, const config::SocketAddress& source, const config::SocketAddress& destination,
                         const std::string& details) {
  const bool v4 = source.address.is_v4() && destination.address.is_v4();
  std::string body;
  for (const auto* end : {&source, &destination})
    body.append(end->address.bytes.begin() + (v4 ? 12 : 0), end->address.bytes.end());
  body += u16(source.port) + u16(destination.port) + details;
  const char family = v4 ? kTcp4 : kTcp6;
  return std::string(kSignature) + command + (command == kLocal ? '\0' : family) + u16(body.size()) + body;
}

}  // namespace

ProxyHeader read_proxy_header(std::string_view bytes) {
  if (bytes.starts_with(kTextStart)) return read_text(bytes);
  if (bytes.starts_with(kSignature)) return read_binary(bytes);
  return {kTextStart.starts_with(bytes) || kSignature.starts_with(bytes) ? Status::incomplete : Status::malformed};
}

std::string write_proxy_header(const core::Peer& client, bool with_tls) {
  if (!with_tls) return write_binary(kProxy, client.address, client.local_address, {});
  // TLS; a certificate in this TLS session; and on this very connection unless it was resumed. Then 0: verified.
  std::string tls{static_cast<char>(client.resumed ? 0x05 : 0x07), 0, 0, 0, 0};
  const core::Certificate& certificate = client.certificate;
  tls += tlv(0x21, client.tls_version) + tlv(0x22, std::string_view(certificate.common_name).substr(0, 256)) +
         tlv(0x23, client.cipher);
  if (const std::string der = certificate.der(); der.size() <= kLargestSentCertificate) tls += tlv(0x28, der);
  return write_binary(kProxy, client.address, client.local_address, tlv(0x20, tls));
}

std::string write_own_proxy_header(const config::SocketAddress& source, const config::SocketAddress& destination,
                                   bool with_tls, bool is_local) {
  // TLS, without a certificate. Then 1: not verified.
  const std::string tls = std::string{0x01, 0, 0, 0, 1} + tlv(0x21, "TLSv1.3") + tlv(0x23, "TLS_AES_128_GCM_SHA256");
  const std::string padding = tlv(0x04, std::string(kSmallestCertificate, '\0'));
  return write_binary(is_local ? kLocal : kProxy, source, destination, with_tls ? tlv(0x20, tls) + padding : "");
}

}  // namespace eppgate::net
