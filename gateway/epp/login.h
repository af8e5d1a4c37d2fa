#pragma once

// The commands that open and close a session with a registry.

#include <string>
#include <string_view>
#include <vector>

#include "gateway/core/secret.h"
#include "gateway/epp/command.h"
#include "gateway/epp/greeting.h"

namespace eppgate::epp {

inline constexpr std::string_view kOwnLoginTransaction = "eppgate-login";

// Everything in a login but the credentials. Sessions share a link only if this is equal.
struct LoginTerms {
  struct Extra {
    std::string uri;
    core::Secret markup;  // a registry's own login extension may be a credential

    bool operator==(const Extra&) const = default;
  };

  Menu menu;  // sorted, with one language
  std::vector<Extra> extras;

  bool operator==(const LoginTerms&) const = default;
};

LoginTerms terms_of(const Command& login);

// The client's own login, less the URIs that `offer` lacks. Every other byte is unchanged.
core::Secret narrowed_login(const Command& login, const Menu& offer);

// A login of our own with what `terms` and `offer` have in common. It never changes a password.
core::Secret write_login(std::string_view envelope, std::string_view id, std::string_view password,
                         const LoginTerms& terms, const Menu& offer);
std::string write_logout(std::string_view envelope);
std::string write_hello(std::string_view envelope);

}  // namespace eppgate::epp
