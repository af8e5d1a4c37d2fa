#pragma once

#include <atomic>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>

#include "gateway/telemetry/log.h"
#include "gateway/upstream/pools/ejection.h"
#include "gateway/upstream/pools/failure_window.h"

namespace eppgate::upstream {

// Takes every result from one backend, on all workers, and alone decides who may use it. Probes say whether it can be
// reached; real commands say whether it works, class by class, since a registry can be half sick. Methods that return
// bool say whether links may now have to move.
class BackendHealth {
 public:
  enum class State : std::uint8_t { unknown, up, down };

  // How the backend has treated one registrar. Each of its links holds this.
  class Record {
   public:
    [[nodiscard]] const std::string& registrar() const { return registrar_; }

   private:
    friend class BackendHealth;

    std::string registrar_;
    std::uint64_t number_ = 0;
    std::atomic<core::Time> served_at_{};
    core::Time failed_at_;
    FailureWindows windows_;
    Ejection ejection_;  // for this registrar alone
  };

  struct Failure {
    Work work;
    core::Time sent_at;
    std::string_view cause;
    bool has_alternative;            // without one, an ejection would help nobody
    bool others_are_served = false;  // by any backend of the pool
  };

  struct Report {
    State state = State::unknown;
    std::string reason;  // empty if nothing is amiss
    core::Time since;
  };

  // `name` starts its lines in the log.
  explicit BackendHealth(std::string name, log::Fields fields = {})
      : name_(std::move(name)), fields_(std::move(fields)) {}

  // With nothing else to send commands to, there is no point in caution, so `is_needed` skips `rise`.
  bool note_probe_passed(const config::Health& settings, bool is_needed, core::Time now);
  bool note_probe_failed(const config::Health& settings, const std::string& cause, core::Time now);
  // It has been silent for as long as `fall` probes would have taken to fail.
  bool note_probe_overdue(const std::string& cause, core::Time now);
  void note_answer_time(core::Duration time) { answer_time_ = time; }
  // A link has failed, and a probe should look without waiting for its turn.
  void request_probe() { wants_probe_ = true; }
  bool take_probe_request() { return wants_probe_.exchange(false); }
  // Forgets registrars that have gone.
  void sweep(core::Time now);

  std::shared_ptr<Record> record_of(const std::string& registrar);
  void note_sent(Record& record, epp::Class kind, const config::Pool& settings, core::Time now);
  // A login was given up before it left, so another may take its place in a trial.
  void note_unsent_login(Record& record, core::Time now);
  void note_success(Record& record, Work work, const config::Pool& settings, core::Time now);
  bool note_failure(Record& record, const Failure& failure, const config::Pool& settings, core::Time now);
  // Brings its trial forward, since the registrar has nowhere better to go.
  bool hasten_trial(std::string_view registrar, core::Time now);

  // Whether it is ejected for this work, or would be if there were an alternative.
  [[nodiscard]] bool is_failing(const Record& record, Work work, const config::Health& settings) const;
  [[nodiscard]] Standing standing(std::string_view registrar, epp::Class kind, core::Time now) const {
    return is_spotless_.load(std::memory_order_relaxed) ? Standing::healthy : standing_in_doubt(registrar, kind, now);
  }
  // Whether it has answered a command of another registrar since shortly before `time`.
  [[nodiscard]] bool serves_others(std::string_view registrar, core::Time time) const;
  [[nodiscard]] Report report(core::Time now) const;
  [[nodiscard]] State reachability() const { return reachability_.load(std::memory_order_relaxed); }
  [[nodiscard]] core::Time down_since() const { return down_since_; }
  [[nodiscard]] core::Time recovered_at() const { return recovered_at_.load(std::memory_order_relaxed); }
  // The slowest answer of the latest probe.
  [[nodiscard]] core::Duration answer_time() const { return answer_time_; }

 private:
  [[nodiscard]] Standing standing_in_doubt(std::string_view registrar, epp::Class kind, core::Time now) const;
  bool mark_down(const std::string& cause, core::Time now);
  void eject(Record* only_for, const Failure& failure, std::size_t failures, const config::Pool& settings,
             core::Time now);
  void update_spotless();
  [[nodiscard]] log::Fields fields_for(const Record* record) const;

  const std::string name_;
  const log::Fields fields_;
  std::atomic<bool> is_spotless_{false};  // up, and out for nobody
  std::atomic<State> reachability_{State::unknown};
  std::atomic<bool> wants_probe_{false};
  std::atomic<core::Time> down_since_{};
  std::atomic<core::Time> recovered_at_{};
  std::atomic<core::Duration> answer_time_{};

  mutable std::mutex mutex_;
  std::size_t probes_passed_ = 0;  // in a row
  std::size_t probes_failed_ = 0;
  std::string down_cause_;
  std::optional<Report> kept_;  // while it is failing, and serves only for lack of another
  Work kept_work_{};
  FailureWindows windows_;
  Ejection ejection_;
  std::map<std::string, std::shared_ptr<Record>, std::less<>> records_;
  std::uint64_t records_so_far_ = 0;
};

}  // namespace eppgate::upstream
