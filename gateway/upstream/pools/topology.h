#pragma once

// Pools and backends as all threads see them. Settings change with each reload; state outlives it.

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "config/settings.h"
#include "gateway/core/scheduler.h"
#include "gateway/epp/greeting.h"
#include "gateway/telemetry/warned_subjects.h"
#include "gateway/upstream/pools/backend_group.h"
#include "gateway/upstream/pools/fair_queue.h"

namespace eppgate::upstream {

using PoolId = std::size_t;  // a name keeps its id across reloads

// Whom a pool serves. Mirrors have a thread of their own, which probes them and holds their links.
enum class Audience : std::uint8_t { registrars, mirroring };

class PoolState {
 public:
  // Of a mirror.
  struct Backlog {
    std::atomic<std::size_t> copies{0};
    std::atomic<std::size_t> bytes{0};
    std::atomic<bool> is_closed{false};  // while all its backends are down
  };

  explicit PoolState(PoolId number) : id(number) {}

  // What all its backends offer, less the hidden URIs. Null until one has greeted.
  [[nodiscard]] std::shared_ptr<const epp::Services> services() const;
  void set_services(epp::Services services);
  // Wakes the workers, whose idle links would not otherwise hear that a backend's health or addresses have changed.
  void announce_change() const;
  void subscribe(core::Waker worker);

  const PoolId id;
  std::atomic<core::Time> paused_until{};
  std::atomic<bool> has_protected_auth_path{false};  // as some backend has shown, for mod_epp
  std::atomic<bool> has_advised_pipeline{false};
  std::atomic<bool> has_answered_out_of_order{false};  // in spite of keeps_order
  FairQueue fair_queue;
  Backlog backlog;
  telemetry::WarnedSubjects warned_of;

 private:
  mutable std::mutex mutex_;
  std::shared_ptr<const epp::Services> services_;
  std::vector<core::Waker> workers_;
};

struct Pool {
  config::Pool settings;
  std::shared_ptr<PoolState> state;
  std::vector<std::shared_ptr<BackendGroup>> groups;  // in the order of the settings
  const Pool* primary = this;                         // another pool, for a replica
  std::string envelope;
  // Of its replicas, leaving out those that have none.
  core::Duration longest_read_own_writes{};
  core::Duration shortest_read_own_writes = core::Duration::max();

  [[nodiscard]] const std::string& name() const { return settings.name; }
  [[nodiscard]] PoolId id() const { return state->id; }
  [[nodiscard]] bool is_replica() const { return primary != this; }
  [[nodiscard]] bool is_mirror() const { return !settings.mirror_of.empty(); }
  [[nodiscard]] bool is_registry() const { return settings.is_registry(); }
  [[nodiscard]] Audience audience() const { return is_mirror() ? Audience::mirroring : Audience::registrars; }
  [[nodiscard]] std::vector<std::shared_ptr<Backend>> backends() const;
  // As probes see it. An ejected backend counts, since it serves where no other can.
  [[nodiscard]] bool has_backend_up() const;
  [[nodiscard]] std::string describe_no_greeting(bool is_connected, core::Duration waited) const;
  // For a backend that takes a connection, and does not greet. Often empty.
  [[nodiscard]] std::string advice_on_hang_up() const;
  [[nodiscard]] core::Duration longest_silence() const { return std::max(settings.timeout, settings.connect_timeout); }
  [[nodiscard]] bool paused(core::Time now) const { return now < state->paused_until.load(std::memory_order_relaxed); }
};

class Topology {
 public:
  // Takes over the state of the pools and backends that `previous` also has, without changing it.
  Topology(const config::Settings& settings, const Topology* previous, std::vector<std::string> own_extensions = {});
  Topology(const Topology&) = delete;
  Topology& operator=(const Topology&) = delete;

  [[nodiscard]] const std::vector<std::unique_ptr<Pool>>& pools() const { return pools_; }
  [[nodiscard]] const Pool* find(std::string_view name) const;
  [[nodiscard]] const Pool* find(PoolId id) const { return id < by_id_.size() ? by_id_[id] : nullptr; }
  // A registrar from after a reload may name a pool that this topology does not have.
  [[nodiscard]] const Pool& named_or_first(std::string_view name) const {
    const Pool* named = name.empty() ? nullptr : find(name);
    return named != nullptr && !named->is_mirror() ? *named : *pools_.front();
  }
  [[nodiscard]] bool has_several_registries() const { return several_registries_; }
  // Numeric ids carry their pool even while it is the only one, or adding another would change what they mean.
  [[nodiscard]] bool tags_message_ids() const { return several_registries_ || has_numeric_message_ids(); }
  [[nodiscard]] bool has_numeric_message_ids() const { return !pools_.front()->settings.poll_suffix.empty(); }
  [[nodiscard]] const std::string& envelope() const { return envelope_; }
  [[nodiscard]] const config::Greeting& greeting() const { return greeting_; }
  // Those that the gateway itself provides, whether or not a backend does.
  [[nodiscard]] const std::vector<std::string>& own_extensions() const { return own_extensions_; }
  // The pool's max_links, or else as many as the registrars that use the account `id` there may have sessions.
  [[nodiscard]] std::size_t link_limit(const Pool& pool, const std::string& id,
                                       const config::Registrar& registrar) const;

 private:
  [[nodiscard]] std::size_t session_cap_of(const config::Registrar& registrar) const;

  std::vector<std::unique_ptr<Pool>> pools_;
  std::vector<const Pool*> by_id_;
  std::map<std::string, std::shared_ptr<PoolState>, std::less<>> states_;  // of every name so far
  bool several_registries_ = false;
  std::string envelope_;
  config::Greeting greeting_;
  std::vector<std::string> own_extensions_;
  std::optional<std::size_t> usual_session_cap_;  // none if every listener has its own
  std::size_t listeners_session_caps_ = 0;
  std::map<std::pair<std::string, std::string>, std::size_t> mapped_session_caps_;  // by pool and clID
};

}  // namespace eppgate::upstream
