#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace eppgate::https {

// The value of a session's cookie: TOKEN, or TOKEN.RECEIPT.
struct Cookie {
  std::string token;          // random; it names the session
  std::uint64_t receipt = 0;  // the number of the transform whose reply set the cookie

  // The token is empty if `value` cannot be one of ours.
  static Cookie parse(std::string_view value);
  static std::string new_token();
  [[nodiscard]] std::string text() const;
};

// SHA-256, in bytes.
std::string digest_of(std::string_view bytes);

}  // namespace eppgate::https
