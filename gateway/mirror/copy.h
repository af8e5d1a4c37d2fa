#pragma once

#include "gateway/mirror/rule.h"
#include "gateway/telemetry/families.h"
#include "gateway/upstream/links/identity.h"

namespace eppgate::mirror {

// What came of a command that was chosen for a mirror.
enum class Result : std::uint8_t { same, different, unreadable, failed, unavailable, no_account, shed };
inline constexpr auto kResultNames =
    std::to_array<std::string_view>({"same", "different", "unreadable", "failed", "unavailable", "no_account", "shed"});

// A command that a primary has answered, for one mirror. It holds its place in that mirror's backlog.
class Copy {
 public:
  static constexpr std::size_t kMaxBacklogBytes = 64 * config::kMiB;

  // Queries may fill half of the backlog, since only a lost transform does lasting harm.
  static bool has_room(const upstream::Pool& mirror, epp::Class kind, std::size_t bytes) {
    const upstream::PoolState::Backlog& backlog = mirror.state->backlog;
    const std::size_t weight = kind == epp::Class::query ? 2 : 1;
    return weight * backlog.copies < mirror.settings.max_waiting &&
           weight * (backlog.bytes + bytes) <= kMaxBacklogBytes;
  }

  Copy(std::shared_ptr<const Target> mirror, std::string_view command, std::string_view reply)
      : target(std::move(mirror)), frame(command), primary_reply(reply) {
    ++target->state->backlog.copies;
    target->state->backlog.bytes += frame.size() + primary_reply.size();
  }
  Copy(const Copy&) = delete;
  Copy& operator=(const Copy&) = delete;
  ~Copy() {
    --target->state->backlog.copies;
    target->state->backlog.bytes -= frame.size() + primary_reply.size();
  }

  const std::shared_ptr<const Target> target;
  const std::string frame;
  const std::string primary_reply;
  std::shared_ptr<const upstream::Identity> identity;
  epp::Verb verb = epp::Verb::unknown;
  epp::Object object = epp::Object::none;
  epp::Class kind = epp::Class::query;
  std::string transaction;
  bool had_alias = false;                      // as a further part of a split check does
  std::vector<upstream::SubjectKey> subjects;  // whose transforms it must stay in order with
  core::Duration primary_time{};
};

// Where workers leave copies for the thread of the mirrors.
class Inbox {
 public:
  // Before any copy comes.
  void set_reader(core::Waker reader) { reader_ = std::move(reader); }

  void add(std::unique_ptr<Copy> copy) {
    std::unique_lock lock(mutex_);
    copies_.push_back(std::move(copy));
    const bool is_first = copies_.size() == 1;
    lock.unlock();
    if (is_first) reader_.wake();
  }

  std::vector<std::unique_ptr<Copy>> take() {
    const std::scoped_lock lock(mutex_);
    return std::exchange(copies_, {});
  }

 private:
  std::mutex mutex_;
  std::vector<std::unique_ptr<Copy>> copies_;
  core::Waker reader_;
};

// One thread's part of the metric of comparisons.
class ResultCounts {
 public:
  explicit ResultCounts(telemetry::Shard& shard) : shard_(shard) {}

  void add(const Target& mirror, epp::Verb verb, Result result) {
    if (by_pool_.size() <= mirror.state->id) by_pool_.resize(mirror.state->id + 1);
    const auto number = static_cast<std::size_t>(result);
    telemetry::Value*& value = by_pool_[mirror.state->id][static_cast<std::size_t>(verb)][number];
    if (value == nullptr) {
      value = &shard_.value(telemetry::kMirrorComparisons,
                            {mirror.name, std::string(epp::name_of(verb)), std::string(kResultNames[number])});
    }
    value->add();
  }

 private:
  telemetry::Shard& shard_;
  std::vector<std::array<std::array<telemetry::Value*, kResultNames.size()>, epp::kVerbNames.size()>> by_pool_;
};

}  // namespace eppgate::mirror
