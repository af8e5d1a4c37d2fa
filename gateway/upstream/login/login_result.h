#pragma once

#include <cstdint>

#include "gateway/upstream/accounts/credential_store.h"
#include "gateway/upstream/request/request_result.h"

namespace eppgate::upstream {

// What one backend made of one login.
enum class LoginResult : std::uint8_t {
  accepted,
  bad_credentials,
  full,
  trouble,  // it could not be reached, or refused for some other reason
  lost,     // the login left, and no reply came
};

struct LoginVerdict {
  LoginResult result = LoginResult::trouble;
  // The registry did not say that it is full; that is only the likeliest meaning of a 2501 or a hang-up.
  bool is_guess = false;
};

// The gateway's own reason for ending a login.
struct LoginRefusal {
  LoginResult result = LoginResult::trouble;
  epp::Code code = epp::Code::failed;
  std::string_view reason;
};

// `has_sessions` says whether we have other links logged in to the account.
LoginVerdict classify_login(const RequestResult& login, CredentialStore::Evidence evidence, bool has_sessions);

// Whether the registry turned the login down without saying why, so that it may have counted a wrong password.
bool is_unexplained(const RequestResult& login, const LoginVerdict& verdict);

// Whether a code is about the credentials, by the RFC.
constexpr bool refuses_credentials(epp::Code code) {
  return code == epp::Code::authentication_error || code == epp::Code::authorization_error ||
         code == epp::Code::invalid_auth_info || code == epp::Code::authentication_closing;
}

}  // namespace eppgate::upstream
