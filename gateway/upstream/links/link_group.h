#pragma once

#include <cstddef>
#include <memory>
#include <vector>

#include "gateway/core/scheduler.h"
#include "gateway/epp/login.h"
#include "gateway/upstream/pools/worker_pool.h"

namespace eppgate::upstream {

class Channel;

// Keeps one registrar, at one pool and on one worker, within its caps on shared links and login checks.
// It has a channel for each set of credentials and login terms in use.
struct LinkGroup {
  std::vector<Channel*> channels;
  std::vector<core::Task*> waiting_logins;
  std::size_t checks = 0;  // logins on their way to a backend
  std::weak_ptr<const epp::LoginTerms> latest_terms;

  [[nodiscard]] std::size_t links_to(const WorkerBackend& backend) const;
  [[nodiscard]] std::size_t check_connections() const;
  // Whether a free place may go to `channel`, or belongs to one that has waited longer with no link at all.
  [[nodiscard]] bool is_next(const Channel& channel) const;
  // Has another channel give up a link for `needy`.
  void reclaim_for(const Channel& needy, core::Time now) const;
  void wake_logins() const;
  void wake_channels() const;
  // A registrar's sessions nearly all log in with the same terms, and need only one copy.
  std::shared_ptr<const epp::LoginTerms> share(epp::LoginTerms terms);
};

}  // namespace eppgate::upstream
