#pragma once

#include <utility>

namespace eppgate::upstream {

class LinkPool;

// Keeps a link pool in use. The link pool lives on without one until its links have logged out.
class LinkPoolHandle {
 public:
  LinkPoolHandle() = default;
  explicit LinkPoolHandle(LinkPool* link_pool);
  LinkPoolHandle(LinkPoolHandle&& other) noexcept : link_pool_(std::exchange(other.link_pool_, nullptr)) {}
  LinkPoolHandle& operator=(LinkPoolHandle other) noexcept {
    std::swap(link_pool_, other.link_pool_);
    return *this;
  }
  ~LinkPoolHandle();

  [[nodiscard]] LinkPool* get() const { return link_pool_; }
  LinkPool* operator->() const { return link_pool_; }

 private:
  LinkPool* link_pool_ = nullptr;
};

}  // namespace eppgate::upstream
