#pragma once

#include <memory>
#include <vector>

#include "gateway/core/peer.h"
#include "gateway/upstream/links/identity.h"
#include "gateway/upstream/links/link_pool_handle.h"
#include "gateway/upstream/request/request_result.h"

namespace eppgate::upstream {

class PoolManager;

// A logged-in session's way to the pools: its credentials, and a link pool for each pool that it has needed.
class LinkPoolSet {
 public:
  // `former_password` is empty unless the login changed the password.
  LinkPoolSet(PoolManager& pools, std::shared_ptr<const config::Registrar> registrar, const core::Peer& client,
              LinkPoolHandle home, core::Secret former_password);

  void set_registrar(std::shared_ptr<const config::Registrar> registrar);

  [[nodiscard]] const Pool& home() const;
  [[nodiscard]] PoolId home_id() const { return home_id_; }
  [[nodiscard]] const Identity& home_identity() const;
  [[nodiscard]] bool has_dedicated_home() const;
  // That the session's own link leads to. Null if it has none.
  [[nodiscard]] const Backend* home_backend() const;
  // Whether the configuration lets the registrar try the pool.
  [[nodiscard]] bool is_entitled(const Pool& pool) const;
  // Whether the configuration says that it has an account there, so that a refused login is an error.
  [[nodiscard]] bool has_account_at(const Pool& pool) const;
  // Whether the pool is known to have accepted a login of the registrar's.
  [[nodiscard]] bool was_accepted_at(const Pool& pool) const;
  // Whether a replica is worth asking about an object just now, and cannot be behind on it or on this registrar.
  [[nodiscard]] bool may_ask(const Pool& replica, SubjectKey object) const;
  // The registrar has a transform of these objects at the pool.
  void note_write(const Pool& pool, std::span<const SubjectKey> objects) const;
  // Whom the registrar's copies are sent as. Null if it has no account there, or its password has changed.
  std::shared_ptr<const Identity> identity_at_mirror(const Pool& mirror);
  struct Opened {
    LinkPool* link_pool = nullptr;
    RequestFailure failure;  // if there is no way to the pool
  };
  Opened open(const Pool& pool);

 private:
  [[nodiscard]] const config::Credentials* mapped_for(const Pool& pool) const;
  // Empty if the session's password has been changed elsewhere.
  [[nodiscard]] std::optional<Identity> identity_at(const Pool& pool) const;

  PoolManager& pools_;
  std::shared_ptr<const config::Registrar> registrar_;
  const core::Peer& client_;
  const PoolId home_id_;
  core::Secret former_password_;
  std::vector<LinkPoolHandle> link_pools_;
  std::vector<std::pair<PoolId, std::shared_ptr<const Identity>>> at_mirrors_;
  std::uint64_t changes_seen_ = 0;  // of any password, when those were made
};

}  // namespace eppgate::upstream
