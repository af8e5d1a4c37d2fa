#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "gateway/upstream/pools/transport.h"

namespace eppgate::upstream {

// Connects to one backend from time to time, reads its greeting, sends a hello, and tells its health what happened.
class Probe final : public core::Task, private TransportReader {
 public:
  // `on_news` is called when the greeting changes, and when the first attempt fails.
  Probe(core::Scheduler& scheduler, Dialer& dialer, std::shared_ptr<Backend> backend, std::function<void()> on_news);

  // Before its first turn, and after each reload.
  void set_pool(std::shared_ptr<const Pool> pool) { pool_ = std::move(pool); }
  // The latest. It outlasts an outage, so that ours stays the same.
  [[nodiscard]] const std::optional<epp::Greeting>& greeting() const { return greeting_; }
  [[nodiscard]] bool has_tried() const { return greeting_ || failures_ > 0; }

 private:
  enum class Step : std::uint8_t { resting, greeting, hello };

  void on_frame(std::string_view frame) override;
  void on_closed(std::string_view cause) override;
  void on_unsent(std::string_view cause) override { on_closed(cause); }
  void run() override;
  void begin();
  void take_greeting(const std::string& frame);
  void take_answer_to_hello(const std::string& frame);
  [[nodiscard]] std::string describe_foreign_envelope() const;
  [[nodiscard]] std::string describe_likely_remedy() const;
  void apply_deadlines();
  [[nodiscard]] std::string describe_silence(core::Duration time) const;
  void pass();
  void fail(const std::string& cause);
  void rest(core::Duration pause);

  Dialer& dialer_;
  std::shared_ptr<Backend> backend_;
  std::function<void()> on_news_;
  std::shared_ptr<const Pool> pool_;
  std::optional<epp::Greeting> greeting_;
  std::string envelope_warning_;  // the one last logged, while it holds
  Step step_ = Step::resting;
  core::Time step_at_;
  core::Time next_;
  core::Time silent_since_ = core::kNever;
  core::Duration slowest_answer_{};
  std::size_t failures_ = 0;  // in a row
  std::optional<std::string> frame_;
  std::optional<std::string> close_cause_;
  std::unique_ptr<Transport> transport_;
};

}  // namespace eppgate::upstream
