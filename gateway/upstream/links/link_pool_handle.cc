#include "gateway/upstream/links/link_pool_handle.h"

#include "gateway/upstream/links/link_pool.h"

namespace eppgate::upstream {

LinkPoolHandle::LinkPoolHandle(LinkPool* link_pool) : link_pool_(link_pool) {
  if (link_pool_ != nullptr) ++link_pool_->users_;
}

LinkPoolHandle::~LinkPoolHandle() {
  if (link_pool_ != nullptr && --link_pool_->users_ == 0) link_pool_->on_unused();
}

}  // namespace eppgate::upstream
