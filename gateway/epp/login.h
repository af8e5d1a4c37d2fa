#pragma once

// The commands that open and close a session with a registry.

#include <string>
#include <string_view>
#include <vector>

#include "gateway/core/secret.h"
#include "gateway/epp/command.h"
#include "gateway/epp/greeting.h"

namespace eppgate::epp {

// Everything in a login but the credentials.
struct LoginTerms {
  struct Extra {
    std::string uri;
    core::Secret markup;  // a registry's own login extension may be a credential

    bool operator==(const Extra&) const = default;
  };

  Services services;  // sorted, with one language
  std::vector<Extra> extras;
  bool is_secured = false;  // its password stood in RFC 8807's extension
  std::string user_agent;   // that extension's markup

  bool operator==(const LoginTerms&) const = default;
  // Whether one link can serve both.
  [[nodiscard]] bool is_like(const LoginTerms& other) const {
    return services == other.services && extras == other.extras && is_secured == other.is_secured;
  }
};

LoginTerms terms_of(const Command& login);

// The client's own login, less the URIs that `offer` lacks. Every other byte is unchanged.
core::Secret narrowed_login(const Command& login, const Services& offer);

// A login of our own with what `terms` and `offer` have in common. It never changes a password.
core::Secret write_login(std::string_view envelope, std::string_view id, std::string_view password,
                         const LoginTerms& terms, const Services& offer, std::string_view transaction);
std::string write_logout(std::string_view envelope, std::string_view transaction);
std::string write_poll_request(std::string_view envelope, std::string_view transaction);
std::string write_hello(std::string_view envelope);

// The loginSecData element of the reply to a login, or nothing.
std::string read_security_events(std::string_view reply);

}  // namespace eppgate::epp
