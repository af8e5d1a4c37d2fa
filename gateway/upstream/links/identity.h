#pragma once

#include <memory>
#include <string>

#include "gateway/epp/login.h"
#include "gateway/upstream/accounts/accounts.h"

namespace eppgate::upstream {

// Who a link pool's links are logged in as.
struct Identity {
  std::string registrar;
  std::size_t weight = 1;
  CredentialStore::Credentials credentials;
  std::shared_ptr<const epp::LoginTerms> terms;
  std::shared_ptr<Account> account;

  // `changes_before` is what the store said before the login left.
  void note_accepted(CredentialStore& store, std::uint64_t changes_before, std::string_view reply,
                     core::Time now) const {
    if (wants_security_events()) store.set_security_events(*credentials, epp::read_security_events(reply));
    store.accepted(credentials, changes_before, now);
  }

  [[nodiscard]] bool wants_security_events() const { return terms->services.offers(epp::kLoginSecUri); }
};

}  // namespace eppgate::upstream
