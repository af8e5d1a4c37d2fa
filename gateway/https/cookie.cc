#include "gateway/https/cookie.h"

#include <array>
#include <charconv>
#include <cstdlib>

#include <fmt/format.h>
#include <openssl/rand.h>
#include <openssl/sha.h>

namespace eppgate::https {
namespace {

constexpr std::size_t kTokenBytes = 32;

}  // namespace

Cookie Cookie::parse(std::string_view value) {
  const std::string_view token = value.substr(0, value.find('.'));
  if (token.size() != 2 * kTokenBytes) return {};
  Cookie cookie{std::string(token)};
  if (token.size() < value.size()) std::from_chars(token.end() + 1, value.end(), cookie.receipt);
  return cookie;
}

std::string Cookie::new_token() {
  std::array<unsigned char, kTokenBytes> bytes{};
  if (RAND_bytes(bytes.data(), bytes.size()) != 1) std::abort();  // no handshake could have succeeded
  std::string token;
  for (const unsigned char byte : bytes) token += fmt::format("{:02x}", byte);
  return token;
}

std::string Cookie::text() const { return receipt == 0 ? token : token + '.' + std::to_string(receipt); }

std::string digest_of(std::string_view bytes) {
  std::string digest(SHA256_DIGEST_LENGTH, '\0');
  SHA256(reinterpret_cast<const unsigned char*>(bytes.data()), bytes.size(),
         reinterpret_cast<unsigned char*>(digest.data()));
  return digest;
}

}  // namespace eppgate::https
