#pragma once

#include <memory>

#include "gateway/upstream/accounts/link_budget.h"

namespace eppgate::upstream {

class Link;
class UpstreamRequest;

// Hears from a link. It gets no way to change the link meanwhile, and asks for that by its return value.
class LinkOwner {
 public:
  enum class LinkFate : std::uint8_t { keep, retire };

  // The request was answered, or failed before it left, or its outcome is unknown.
  virtual LinkFate on_result(const Link& link, UpstreamRequest& request) = 0;
  // The link greeted, closed or has room again.
  virtual void on_link_change() = 0;

 protected:
  ~LinkOwner() = default;
};

// What a link counts against.
struct LinkPermits {
  std::unique_ptr<LinkPermit> at_registry;
  std::unique_ptr<LinkPermit> on_worker;  // for shared links

  template <class Function>
  void for_each(Function function) const {
    if (at_registry) function(*at_registry);
    if (on_worker) function(*on_worker);
  }
};

}  // namespace eppgate::upstream
