#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace eppgate::epp {

// RFC 5730, section 3. A backend may send a number that has no name here.
enum class Code : std::uint16_t {
  none = 0,
  ok = 1000,
  pending = 1001,
  no_messages = 1300,
  message = 1301,
  goodbye = 1500,
  unknown_command = 2000,
  syntax_error = 2001,
  use_error = 2002,
  parameter_missing = 2003,
  range_error = 2004,
  value_syntax_error = 2005,
  unimplemented_version = 2100,
  unimplemented_command = 2101,
  unimplemented_option = 2102,
  unimplemented_extension = 2103,
  billing_failure = 2104,
  not_renewable = 2105,
  not_transferable = 2106,
  authentication_error = 2200,
  authorization_error = 2201,
  invalid_auth_info = 2202,
  pending_transfer = 2300,
  not_pending_transfer = 2301,
  exists = 2302,
  does_not_exist = 2303,
  status_prohibits = 2304,
  association_prohibits = 2305,
  policy_error = 2306,
  unimplemented_object = 2307,
  data_policy_violation = 2308,
  failed = 2400,
  failed_closing = 2500,
  authentication_closing = 2501,
  session_limit = 2502,
};

constexpr int number_of(Code code) { return static_cast<int>(code); }
constexpr bool is_success(Code code) { return code >= Code::ok && code < Code::unknown_command; }
constexpr bool is_server_error(Code code) { return code == Code::failed || code == Code::failed_closing; }
constexpr bool ends_session(Code code) {
  return code == Code::goodbye || (code >= Code::failed_closing && code <= Code::session_limit);
}

// Empty for a code that the RFC does not list.
std::string_view message_of(Code code);

struct Refusal {
  Code code = Code::failed;
  std::string reason;  // for the registrar
};

}  // namespace eppgate::epp
