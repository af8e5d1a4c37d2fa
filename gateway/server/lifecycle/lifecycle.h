#pragma once

#include <atomic>
#include <memory>
#include <optional>
#include <string>

#include "gateway/server/lifecycle/drain.h"
#include "gateway/server/lifecycle/phase.h"
#include "gateway/server/lifecycle/predecessor.h"
#include "gateway/server/lifecycle/reloader.h"
#include "gateway/server/lifecycle/startup.h"
#include "gateway/server/lifecycle/successor.h"
#include "gateway/server/lifecycle/successor_feed.h"

namespace eppgate::server {

// Takes the process through its phases, and decides what a reload, an upgrade or a stop means in each. It runs on the
// main loop, and stops that loop at the end.
class Lifecycle final : public core::Task {
 public:
  // The descriptors lead to a predecessor, as Successor describes, or are empty.
  Lifecycle(Gateway& gateway, core::Descriptor line_to_predecessor, core::Descriptor link_socket);

  // Just before the loop runs.
  void begin();

  // Each signal is another name for one of these.
  void reload(Completion verdict) { reloader_.request(std::move(verdict)); }
  void upgrade(const Completion& verdict);
  // Drains this process and all older ones.
  void stop();
  void stop_at_once();

  [[nodiscard]] bool is_being_replaced() const { return successor_ != nullptr; }
  [[nodiscard]] bool is_replaced() const { return is_in({Phase::replaced, Phase::retiring, Phase::stopping_replaced}); }
  // Once it has been replaced: what becomes of its sessions, as the end of a sentence.
  [[nodiscard]] std::string describe_retirement() const;
  [[nodiscard]] bool has_silent_predecessor() const { return predecessor_ && predecessor_->is_silent(); }

  // Both from any thread.
  [[nodiscard]] bool is_draining() const {
    return is_in({Phase::retiring, Phase::cancelled, Phase::stopping, Phase::stopping_replaced});
  }
  // Null unless there was one that can be talked to.
  [[nodiscard]] Predecessor* predecessor() const { return predecessor_.get(); }

 private:
  struct LoadedFile {
    std::shared_ptr<const Snapshot> snapshot;  // null after an error
    std::string error;
  };

  void run() override;
  [[nodiscard]] bool is_in(std::initializer_list<Phase> phases) const;
  [[nodiscard]] bool has_served() const { return !is_in({Phase::starting, Phase::cancelled}); }
  [[nodiscard]] bool is_stopping() const {
    return is_in({Phase::cancelled, Phase::stopping, Phase::stopping_replaced});
  }
  void enter(Phase next);
  void check_invariants() const;

  void start_if_ready();
  void finish_reload(const std::shared_ptr<const Snapshot>& next, std::string error, Completion verdict);
  [[nodiscard]] std::string apply(const std::shared_ptr<const Snapshot>& next);
  void finish_upgrade(const std::string& error, const Completion& verdict);
  void hand_over();
  void retire();
  void begin_drain();
  void continue_draining(Drain& drain);

  Gateway& gateway_;
  std::atomic<Phase> phase_{Phase::starting};
  const std::unique_ptr<Predecessor> predecessor_;
  Startup startup_;
  core::Time next_sample_at_;
  std::unique_ptr<SuccessorFeed> successor_feed_;
  std::unique_ptr<Successor> successor_;       // while it starts
  std::optional<LoadedFile> successors_file_;  // as it was when the successor started
  core::Time replaced_at_ = core::kNever;
  core::Duration upgrade_time_{};
  std::optional<Drain> drain_;
  Reloader reloader_;
};

}  // namespace eppgate::server
