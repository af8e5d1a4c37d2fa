#pragma once

#include <memory>
#include <utility>
#include <vector>

#include "gateway/epp/login.h"
#include "gateway/upstream/accounts/link_budget.h"

namespace eppgate::upstream {

class SharedLinkPool;

// What one registrar has at one pool on one worker.
struct LinkGroup {
  std::vector<SharedLinkPool*> link_pools;  // one for each set of credentials and login terms in use
  LinkBudget links;                         // `links` for each backend, among all those link pools
  LinkBudget login_checks;
  std::weak_ptr<const epp::LoginTerms> latest_terms;

  // A registrar's sessions nearly all log in with the same terms, and need only one copy.
  std::shared_ptr<const epp::LoginTerms> share(epp::LoginTerms terms) {
    std::shared_ptr<const epp::LoginTerms> shared = latest_terms.lock();
    if (!shared || *shared != terms) latest_terms = shared = std::make_shared<const epp::LoginTerms>(std::move(terms));
    return shared;
  }
};

}  // namespace eppgate::upstream
