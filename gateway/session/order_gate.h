#pragma once

#include <cstddef>

#include "gateway/session/slot.h"

namespace eppgate::session {

// Lets a session's commands out to the pools so that they take effect in the order sent.
class OrderGate {
 public:
  // Queries may overlap. A transform never follows a query that is still out, since that query might be repeated
  // after it; anything may follow a transform on the same dedicated link, since losing that link ends the session.
  [[nodiscard]] bool admits(const Slot& slot) const {
    if (slot.verb == epp::Verb::logout) return is_empty();
    if (slot.kind != epp::Class::query && queries_ > 0) return false;
    return transforms_ == 0 || (link_pool_ != nullptr && link_pool_ == slot.operation.sole_dedicated_link_pool());
  }

  void enter(const Slot& slot) {
    const upstream::LinkPool* link_pool = slot.operation.sole_dedicated_link_pool();
    link_pool_ = is_empty() || link_pool_ == link_pool ? link_pool : nullptr;
    ++(slot.kind == epp::Class::query ? queries_ : transforms_);
  }

  void leave(const Slot& slot) { --(slot.kind == epp::Class::query ? queries_ : transforms_); }

  [[nodiscard]] bool has_transforms() const { return transforms_ > 0; }
  [[nodiscard]] bool is_empty() const { return queries_ + transforms_ == 0; }

 private:
  std::size_t queries_ = 0;
  std::size_t transforms_ = 0;
  const upstream::LinkPool* link_pool_ = nullptr;  // if one dedicated link pool has them all
};

}  // namespace eppgate::session
