#include "gateway/server/write_sharing.h"

#include <sstream>

#include <fmt/format.h>

namespace eppgate::server {
namespace {

constexpr core::Duration kWritesInterval = std::chrono::milliseconds(25);
constexpr core::Duration kShortestBatchLife = std::chrono::seconds(1);

}  // namespace

void WriteSharing::update(const upstream::Topology& topology) {
  lifetime_ = {};
  for (const auto& pool : topology.pools()) lifetime_ = std::max(lifetime_, pool->longest_read_own_writes);
  wake();
}

// A batch is keys in hex, with a space after each.
void WriteSharing::run() {
  if (lifetime_ == core::Duration()) return;
  wake_by(now() + kWritesInterval);
  if (std::exchange(is_asking_, true)) return;
  std::string batch;
  for (const upstream::SubjectKey key : outbox_->take()) batch += fmt::format("{:x} ", key);
  fleet_.share_writes(std::move(batch), std::max(lifetime_, kShortestBatchLife),
                      [this](const core::Store::Reply& batches) {
                        is_asking_ = false;
                        if (batches) take_batches(*batches);
                      });
}

void WriteSharing::take_batches(const std::vector<std::string>& batches) {
  std::vector<upstream::SubjectKey> keys;
  for (const std::string& batch : batches) {
    std::istringstream words(batch);
    for (upstream::SubjectKey key = 0; words >> std::hex >> key;) keys.push_back(key);
  }
  writes_.note_foreign(keys, now());
}

}  // namespace eppgate::server
