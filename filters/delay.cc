// Holds a reply back, and the session with it: by a fixed time, or until the command has taken a least time.

#include <algorithm>

#include "filters/filters.h"

namespace eppgate::filters {
namespace {

class Delay final : public chain::Filter {
 public:
  explicit Delay(const config::Node& node)
      : added_(chain::read_delay(node["add"], {})), least_(chain::read_delay(node["at_least"], {})) {
    if (!node["add"].exists() && !node["at_least"].exists()) node.fail("delay needs add or at_least");
  }

  [[nodiscard]] bool sees_invalid_commands() const override { return true; }

  chain::Verdict on_command(chain::Exchange& exchange) const override {
    exchange.ask_for_reply();
    exchange.hold_session();
    return {};
  }

  chain::Verdict on_reply(chain::Exchange& exchange) const override {
    const core::Time until = std::max(exchange.now() + added_, exchange.received_at() + least_);
    return until > exchange.now() ? chain::Verdict::wait_until(until) : chain::Verdict::pass();
  }

 private:
  core::Duration added_;
  core::Duration least_;
};

}  // namespace

void add_delay(const Recipe& recipe) {
  recipe.only({"add", "at_least"});
  recipe.add(std::make_shared<Delay>(recipe.node));
}

}  // namespace eppgate::filters
