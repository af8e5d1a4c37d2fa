#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "gateway/core/store.h"
#include "gateway/policy/fleet/leases.h"

namespace eppgate::policy {

struct Spending {
  enum class Kind : std::uint8_t {
    granted,      // after `wait`
    denied,       // it would fit after `wait`
    pending,      // ask again when woken
    unavailable,  // the fleet's count is out of reach, and the settings forbid doing without
  };

  Kind kind = Kind::granted;
  core::Duration wait{};
};

// The counts of a fleet's limits, in its store. Any thread may call it.
class SharedCounts {
 public:
  static constexpr core::Duration kAnswerTimeout = std::chrono::seconds(5);  // the store's own timeout comes first

  struct Answer {
    enum class Kind : std::uint8_t { lost, granted, contested, refused };

    std::atomic<bool> is_done{false};  // the rest may be read once this is set
    Kind kind = Kind::lost;
    core::Duration wait{};
  };
  using Pending = std::shared_ptr<const Answer>;

  // `clock` is that of the store's thread. `prefix` starts every key.
  SharedCounts(const core::Scheduler& clock, core::Store& store, std::string prefix)
      : clock_(clock), store_(store), prefix_(std::move(prefix)) {}

  // A store that was frozen still runs what we have given up on. It takes nothing once its own clock is this far past
  // ours at the time of asking.
  void set_deadline(core::Duration after_asking) { deadline_ = after_asking; }

  // What a gateway holds is dropped once no key by this name shows it alive.
  void set_gateway_name(std::string name);
  std::string name_a_hold();

  // From tokens leased ahead of need, so that a command seldom waits for the store. A small limit has none to spare,
  // and the command then keeps its own `question` until that is answered.
  Spending spend(const std::shared_ptr<Quota>& quota, const Allowance& allowance, std::int64_t cost, Pending& question,
                 core::Task& task);
  void refund(const std::shared_ptr<Quota>& quota, const Window& window, std::int64_t cost, Moment spent_at,
              const core::Scheduler& clock);
  // Brings the stored count into the quota's present windows, less the `unused` tokens of its lease. With
  // `renews_block`, the block then ends when there is room in them.
  void adopt(const std::shared_ptr<Quota>& quota, const Allowance& allowance, std::int64_t unused, bool renews_block,
             core::WallTime now);
  // As Quota::hold and Reservation::settle do here. Both wake `task`, and note a block in the quota.
  Pending hold(const std::shared_ptr<Quota>& quota, const Allowance& allowance, const std::string& name,
               std::int64_t most, bool must_fit, core::Task& task);
  Pending settle(const std::shared_ptr<Quota>& quota, const Allowance& allowance, const std::string& name,
                 std::int64_t cost, core::Task& task);

  Leases& leases() { return leases_; }
  [[nodiscard]] const Leases& leases() const { return leases_; }

  // Every key that may hold a count of this quota just now. The first names any others.
  [[nodiscard]] std::vector<std::string> keys_of(const std::string& limit, const std::string& key,
                                                 core::WallTime now) const;

 private:
  struct Request {
    std::string_view operation;
    std::int64_t least = 0;
    std::int64_t most = 0;
    std::string detail;     // the name of a hold, or the age of what is refunded
    std::string block_end;  // in milliseconds, or 0 for until there is room; empty for no block
  };

  struct Outcome {
    Answer::Kind kind = Answer::Kind::lost;
    std::int64_t granted = 0;
    core::Duration wait{};
  };

  Spending spend_lease(const std::shared_ptr<Quota>& quota, const Window& window, std::int64_t cost, core::Task& task);
  void ask_for_tokens(const std::shared_ptr<Quota>& quota, Lease& lease, const Window& window, std::int64_t least,
                      const core::Scheduler& clock);
  Pending ask(const std::shared_ptr<Quota>& quota, const Allowance& allowance, const Request& request,
              core::Task& task);
  void count(const std::shared_ptr<Quota>& quota, const Window& own, const Request& request, core::WallTime now,
             std::function<void(const Outcome&)> done);
  [[nodiscard]] std::string count_key(const std::string& limit, const std::string& key, const Window& window,
                                      core::WallTime now, bool is_second_of_kind) const;

  const core::Scheduler& clock_;
  core::Store& store_;
  const std::string prefix_;
  std::atomic<core::Duration> deadline_{std::chrono::hours(24 * 365)};
  Leases leases_;
  std::mutex mutex_;
  std::string gateway_name_;
  std::uint64_t holds_ = 0;
};

}  // namespace eppgate::policy
