#pragma once

#include <functional>
#include <map>
#include <mutex>
#include <set>
#include <string>
#include <vector>

#include "gateway/server/admin/timeline.h"
#include "gateway/server/lifecycle/limit_sharing.h"

namespace eppgate::server {

// The process that this one has replaced, and through it all older ones. What it has counted stays after it has gone.
class Predecessor final : public core::Task {
 public:
  // Null if the process has gone, or took too long.
  using Answered = std::function<void(const Json& answer)>;

  // `upgrade_time` is how long it is to keep its sessions.
  Predecessor(net::Loop& loop, core::Descriptor socket, session::SharedState& shared, LimitSharing& limits,
              Timeline& timeline, core::Duration upgrade_time);
  ~Predecessor() override { limits_.remove(link_); }

  [[nodiscard]] bool is_running() const { return link_.is_open(); }
  // Whether this process has all that it knew, or will get no more.
  [[nodiscard]] bool has_caught_up() const { return has_caught_up_ || !is_running(); }
  [[nodiscard]] const std::vector<std::string>& pools_up() const { return pools_up_; }

  // A request of ctl's.
  void ask(const std::vector<std::string>& words, Answered answered);
  // Has it send the records of the registrars that ctl follows.
  void update_following();
  void stop(bool at_once) { link_.send({{"type", "stop"}, {"at_once", at_once}}); }
  // Whether it, or an older one, has stopped reporting.
  [[nodiscard]] bool is_silent() const;

  // From any thread.
  void add_to(telemetry::Totals& totals, telemetry::Families families) const;
  [[nodiscard]] std::vector<int> processes() const;

 private:
  struct Question {
    Answered answered;
    core::Time deadline;
  };

  void run() override;
  void take(const Json& message);
  void take_report(const Json& report);
  void on_closed();

  session::SharedState& shared_;
  LimitSharing& limits_;
  Timeline& timeline_;
  ProcessLink link_;
  bool has_caught_up_ = false;
  core::Time reported_at_ = now();
  bool has_silent_predecessor_ = false;
  std::vector<std::string> pools_up_;
  std::set<std::string> followed_;
  std::map<std::uint64_t, Question> questions_;
  std::uint64_t questions_so_far_ = 0;

  mutable std::mutex mutex_;
  telemetry::Totals totals_;
  std::vector<int> processes_;
};

}  // namespace eppgate::server
