#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include "gateway/core/scheduler.h"
#include "gateway/epp/command.h"

namespace eppgate::upstream {

// A hash of a registrar or an object. Gateways exchange these, so every release must compute the same.
using SubjectKey = std::uint64_t;

SubjectKey key_of_registrar(std::string_view id);
SubjectKey key_of_object(epp::Object object, std::string_view name);
// Replaces the contents of `keys`.
void write_keys_of_objects(std::vector<SubjectKey>& keys, const epp::Command& command);
SubjectKey key_at_pool(SubjectKey key, std::string_view pool);

// When each registrar and object last had a transform, in a table of fixed size that any thread may use. Keys that
// collide only make a write seem more recent, which sends a query to the primary.
class RecentWrites {
 public:
  // Collects this process's own writes for whoever tells another process or gateway of them.
  class Outbox {
   public:
    // The key that stands for all, where there were too many to list.
    static constexpr SubjectKey kEverything = 0;

    void add(SubjectKey key);
    std::vector<SubjectKey> take();

   private:
    std::mutex mutex_;
    std::vector<SubjectKey> keys_;
  };

  // Makes the table, when a pool first has a replica that needs it. Until then nothing is remembered.
  void start();
  void note_own(SubjectKey key, core::Time now);
  void note_foreign(std::span<const SubjectKey> keys, core::Time now);
  [[nodiscard]] core::Time last_write(SubjectKey key) const;
  // It is filled for as long as it is held.
  std::shared_ptr<Outbox> open_outbox();

 private:
  static constexpr std::size_t kCells = 1 << 16;

  void note(SubjectKey key, core::Time now);

  std::atomic<bool> has_started_{false};
  std::vector<std::atomic<core::Time>> cells_;  // each key has two
  std::atomic<core::Time> everything_at_{};
  std::mutex mutex_;
  std::vector<std::weak_ptr<Outbox>> outboxes_;
};

}  // namespace eppgate::upstream
