#pragma once

#include <atomic>
#include <cstdint>
#include <list>
#include <memory>
#include <mutex>

#include "gateway/upstream/accounts/backoff.h"

namespace eppgate::upstream {

class LinkPermit;

// A number of places for links, which any worker may ask for. A place is held from before a link connects until it has
// closed. When someone without a link waits, the budget reclaims the place that will be missed least.
class LinkBudget {
 public:
  enum class Need : std::uint8_t {
    optional,     // it has links already, so it takes only what nobody wants
    essential,    // it waits, and others make room
    new_session,  // likewise, but only the configured limit applies: the registry itself says if it is one too many
  };

  void set_limit(std::size_t limit, core::Time now);
  // Null only if the need is optional. Even an optional permit may have to wait, while the budget is shared.
  std::unique_ptr<LinkPermit> request(Need need, core::Task& holder);
  void wake_waiting() const;

  // After an upgrade, processes share the budget. Whoever has waited longest gets the next place.
  struct Use {
    std::size_t held = 0;
    core::Time waiting_since = core::kNever;

    bool operator==(const Use&) const = default;
  };
  [[nodiscard]] Use use() const;
  void set_use_elsewhere(const Use& use, core::Time now);
  // What is known of other processes is always a little old, so a shared budget only claims a free place at first.
  // A claim counts as held. It is settled by news that the others have sent after it was made.
  void set_shared(bool is_shared, core::Time now);
  // The number of the latest claim that is not settled, or 0.
  [[nodiscard]] std::uint64_t last_open_claim() const;
  // Grants the claims up to `last` that still fit. The others wait again, at the head of the line.
  void settle_claims(std::uint64_t last, core::Time now);

  // The registry refused a login as one too many, so for a while the links that are logged in are all that there is.
  // Returns their number, or 0 and does nothing if there are none or if lowering failed lately.
  std::size_t lower(core::Time now);
  // One link logs out, unless one is already on its way.
  void reclaim_one(core::Time now);
  // Making room did not help. No more links are given up for that until `until`, or until a login succeeds.
  void restore(core::Time until);

  struct Census {
    std::size_t logging_in;  // or about to, once a claim is settled
    std::size_t serving;
    std::size_t leaving;

    [[nodiscard]] std::size_t sessions() const { return serving + leaving; }
  };
  [[nodiscard]] Census census() const;
  // No more places than this have been held at once since `permit` was granted.
  [[nodiscard]] std::size_t peak_since(const LinkPermit& permit) const;
  [[nodiscard]] bool is_lowered(core::Time now) const;
  // When a place last changed hands, or came nearer to that.
  [[nodiscard]] core::Time changed_at() const { return changed_at_; }
  // When a link that had logged in last closed.
  [[nodiscard]] core::Time freed_at() const { return freed_at_; }
  [[nodiscard]] core::Time forgotten_at() const { return forgotten_at_; }

 private:
  friend class LinkPermit;
  enum class PermitState : std::uint8_t { waiting, claimed, logging_in, serving, leaving };

  void serve(LinkPermit& permit, core::Task& holder);
  void give_up(LinkPermit& permit);
  void release(LinkPermit& permit);

  // The caller has the lock.
  [[nodiscard]] std::size_t limit_for(Need need, core::Time now) const;
  [[nodiscard]] bool has_room_for(Need need, core::Time asked_at, core::Time now) const;
  void move(LinkPermit& permit, std::list<LinkPermit*>& to, PermitState state, core::Time now);
  std::list<LinkPermit*>& list_of(const LinkPermit& permit);
  [[nodiscard]] std::size_t held() const { return claimed_.size() + granted(); }
  [[nodiscard]] std::size_t granted() const { return logging_in_.size() + serving_.size() + leaving_.size(); }
  void admit(LinkPermit& permit, core::Time now);
  void settle_up_to(std::uint64_t last, core::Time now);
  void rebalance(core::Time now);
  void reclaim_least_missed(core::Time now);
  [[nodiscard]] LinkPermit& least_missed() const;

  mutable std::mutex mutex_;
  std::size_t limit_ = 1;
  Use elsewhere_;
  bool is_shared_ = false;
  std::uint64_t claims_so_far_ = 0;
  std::size_t lowered_limit_ = 0;
  std::uint64_t releases_ = 0;
  Backoff lowered_{std::chrono::seconds(5), std::chrono::minutes(2)};
  core::Time no_lowering_until_;
  core::Time no_growth_until_;
  std::atomic<core::Time> changed_at_{};
  std::atomic<core::Time> freed_at_{};
  std::atomic<core::Time> forgotten_at_{};
  std::list<LinkPermit*> waiting_;
  std::list<LinkPermit*> claimed_;
  std::list<LinkPermit*> logging_in_;
  std::list<LinkPermit*> serving_;
  std::list<LinkPermit*> leaving_;
};

// One link's place in a budget, or its request for one while it waits.
class LinkPermit {
 public:
  LinkPermit(LinkBudget& budget, LinkBudget::Need need, core::Task& holder);
  LinkPermit(const LinkPermit&) = delete;
  LinkPermit& operator=(const LinkPermit&) = delete;
  ~LinkPermit() { budget_.release(*this); }

  // The holder is woken when either becomes true.
  [[nodiscard]] bool is_granted() const { return state_ >= State::logging_in; }
  [[nodiscard]] bool is_reclaimed() const { return state_.load(std::memory_order_relaxed) == State::leaving; }

  // Its link has logged in.
  void serve(core::Task& holder) { budget_.serve(*this, holder); }
  // Its link is on its way out, so that no other need be reclaimed.
  void give_up() { budget_.give_up(*this); }
  // Its link is working off its last commands.
  void note_progress() { budget_.changed_at_ = clock_.now(); }
  // The registry had forgotten its link's session, so its leaving makes no room there.
  void note_forgotten() { budget_.forgotten_at_ = clock_.now(); }
  // kNever while a command is on it.
  void set_idle_since(core::Time time) { idle_since_.store(time, std::memory_order_relaxed); }

 private:
  friend class LinkBudget;
  using State = LinkBudget::PermitState;

  LinkBudget& budget_;
  const core::Scheduler& clock_;
  const LinkBudget::Need need_;
  std::atomic<State> state_{State::waiting};
  std::atomic<core::Time> idle_since_{};
  const core::Time asked_at_;
  const core::Task* holder_;
  std::uint64_t releases_before_ = 0;
  std::uint64_t claim_number_ = 0;
  core::Waker waker_;
  std::list<LinkPermit*>::iterator position_;
};

}  // namespace eppgate::upstream
