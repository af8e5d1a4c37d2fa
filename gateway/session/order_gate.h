#pragma once

#include "gateway/core/invariant.h"
#include "gateway/session/active_command.h"

namespace eppgate::session {

// Lets a session's commands out to the pools so that they take effect in the order sent.
class OrderGate {
 public:
  // Queries may overlap. A transform never follows a query that is still out, since that query might be repeated
  // after it. Anything may follow a transform into the queue of the same dedicated link, which keeps their order.
  [[nodiscard]] bool admits(const ActiveCommand& command) const {
    if (command.verb() == epp::Verb::logout) return is_empty();
    if (command.kind() != epp::Class::query && queries_ > 0) return false;
    return transforms_ == 0 || (link_pool_ != nullptr && link_pool_ == command.routed().sole_dedicated_link_pool());
  }

  void enter(const ActiveCommand& command) {
    const upstream::LinkPool* link_pool = command.routed().sole_dedicated_link_pool();
    link_pool_ = is_empty() || link_pool_ == link_pool ? link_pool : nullptr;
    ++count_of(command);
  }

  void leave(const ActiveCommand& command) {
    EPPGATE_INVARIANT(count_of(command) > 0);
    --count_of(command);
  }

  [[nodiscard]] bool has_transforms() const { return transforms_ > 0; }
  [[nodiscard]] bool is_empty() const { return queries_ + transforms_ == 0; }

 private:
  std::uint32_t& count_of(const ActiveCommand& command) {
    return command.kind() == epp::Class::query ? queries_ : transforms_;
  }

  std::uint32_t queries_ = 0;
  std::uint32_t transforms_ = 0;
  const upstream::LinkPool* link_pool_ = nullptr;  // if one dedicated link pool has them all
};

}  // namespace eppgate::session
