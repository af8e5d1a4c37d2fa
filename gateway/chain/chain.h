#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "gateway/chain/filter.h"
#include "gateway/chain/match.h"
#include "gateway/telemetry/metrics.h"

namespace eppgate::chain {

struct Step {
  std::string name;
  Match match;
  bool shadow = false;
  std::shared_ptr<const Filter> filter;
};

// Is told what each step that applies did: pass, rewrite, reply, wait or close.
class Observer {
 public:
  virtual void on_step(const Step& step, std::string_view action) = 0;

 protected:
  ~Observer() = default;
};

class Chain {
 public:
  explicit Chain(std::vector<Step> steps = {}) : steps_(std::move(steps)) {}

  [[nodiscard]] bool empty() const { return steps_.empty(); }
  [[nodiscard]] const std::vector<Step>& steps() const { return steps_; }
  [[nodiscard]] bool admits(const Client& client, Observer& observer) const;
  [[nodiscard]] std::vector<std::string> own_extensions() const;
  void reload(Client& client) const;
  void close(const Client& client) const;

  // Both go on from where the passage stands. After a wait, call again once it is due.
  // A filter's edits are applied, and the result validated, before the next filter looks. The filters that came before
  // an edit then get a second round, if they want it.
  Verdict filter_command(Exchange& exchange, Observer& observer) const;
  Verdict filter_reply(Exchange& exchange, std::string& reply, Observer& observer) const;

  // Makes a command that `former` was filtering, or had passed, start again with this chain. It still sits out a delay
  // that it was given, and no limit charges it twice.
  void take_over(FilterChainState& chain_state, const Chain& former, const core::Scheduler& clock) const;
  static bool is_due(const FilterChainState& chain_state, core::Time now) {
    return chain_state.asks_again || now >= chain_state.waits_until;
  }

 private:
  [[nodiscard]] bool wants_recheck(std::size_t index, const FilterChainState& chain_state) const;
  static Verdict judge(const Step& step, Verdict verdict, Exchange& exchange, Observer& observer);
  static Verdict rewrite_command(const Step& step, Exchange& exchange);
  static Verdict rewrite_reply(const Step& step, Exchange& exchange);

  std::vector<Step> steps_;
};

}  // namespace eppgate::chain
