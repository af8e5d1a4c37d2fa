#pragma once

#include "gateway/mirror/copy_order.h"
#include "gateway/mirror/findings.h"
#include "gateway/upstream/links/pool_manager.h"
#include "gateway/upstream/pools/prober.h"
#include "gateway/upstream/request/request_result.h"

namespace eppgate::mirror {

// Everything that talks to a mirror: it probes them, sends them the copies and compares their replies. It runs apart
// from the workers, which know nothing of a mirror but its backlog.
class Mirrors final : public core::Task {
 public:
  Mirrors(core::Scheduler& turns, upstream::Dialer& dialer, upstream::Accounts& accounts, telemetry::Shard& shard,
          Inbox& inbox);
  ~Mirrors() override;

  // Also when the addresses of a backend have changed.
  void update(std::shared_ptr<const upstream::Topology> topology, std::shared_ptr<const std::vector<Rule>> rules);

  // Sheds every copy that has no reply yet, since the process is ending.
  void give_up();

  upstream::PoolManager& pools() { return pools_; }
  // By the mirror's name.
  std::map<std::string, Findings>& findings() { return findings_; }

 private:
  class MirroredCommand;

  void run() override;
  // Null if a reload has ended its mirror, or given that other servers.
  [[nodiscard]] const Rule* rule_for(const Copy& copy) const;
  void compare(const Copy& copy, const upstream::RequestResult& answer);

  telemetry::Shard& shard_;
  Inbox& inbox_;
  ResultCounts counts_;
  std::shared_ptr<const upstream::Topology> topology_;
  std::shared_ptr<const std::vector<Rule>> rules_;
  upstream::PoolManager pools_;
  upstream::Prober prober_;
  std::map<std::string, Findings> findings_;
  CopyOrder order_;
  std::list<MirroredCommand> commands_;
  core::Time next_look_at_;
};

}  // namespace eppgate::mirror
