#include "gateway/upstream/accounts/recent_writes.h"

#include "gateway/core/invariant.h"
#include "gateway/epp/dns_name.h"
#include "gateway/epp/reply_reader.h"
#include "gateway/xml/characters.h"

namespace eppgate::upstream {
namespace {

constexpr std::size_t kMaxUnsentKeys = 20'000;

// FNV-1a without regard to case, and then MurmurHash3's last step, which spreads it over all bits.
SubjectKey hash_on(SubjectKey hash, std::string_view text) {
  for (const char c : text) hash = (hash ^ static_cast<unsigned char>(xml::to_lower(c))) * 0x100000001B3U;
  hash = (hash ^ hash >> 33) * 0xFF51AFD7ED558CCDU;
  return hash ^ hash >> 33;
}

SubjectKey key_of(std::string_view kind, std::string_view name) {
  return hash_on(hash_on(0xCBF29CE484222325U, kind), name);
}

// Workers' clocks differ a little.
void move_forward(std::atomic<core::Time>& cell, core::Time now) {
  for (core::Time known = cell; known < now && !cell.compare_exchange_weak(known, now);) continue;
}

}  // namespace

SubjectKey key_of_registrar(std::string_view id) { return key_of("registrar", id); }

SubjectKey key_of_object(epp::Object object, std::string_view name) {
  thread_local std::string buffer;
  if (!epp::has_dns_names(object)) return key_of(epp::name_of(object), name);
  // An idn:create makes a domain.
  return key_of(object == epp::Object::host ? "host" : "domain", epp::canonical_name(name, buffer));
}

void write_keys_of_objects(std::vector<SubjectKey>& keys, const epp::Command& command) {
  keys.clear();
  for (const epp::Field& key : command.keys) keys.push_back(key_of_object(command.object, key.value));
  const bool may_rename = command.object == epp::Object::host && command.verb == epp::Verb::update;
  if (may_rename) keys.push_back(key_of_object(command.object, epp::find_text(command.bytes, "name")));
}

SubjectKey key_at_pool(SubjectKey key, std::string_view pool) { return hash_on(key, pool); }

void RecentWrites::Outbox::add(SubjectKey key) {
  const std::scoped_lock lock(mutex_);
  if (keys_.size() == kMaxUnsentKeys) keys_ = {kEverything};
  keys_.push_back(key);
}

std::vector<SubjectKey> RecentWrites::Outbox::take() {
  std::unique_lock lock(mutex_);
  std::vector<SubjectKey> keys = std::exchange(keys_, {});
  lock.unlock();
  std::ranges::sort(keys);
  keys.erase(std::unique(keys.begin(), keys.end()), keys.end());
  return keys;
}

void RecentWrites::start() {
  const std::scoped_lock lock(mutex_);
  if (has_started_) return;
  cells_ = std::vector<std::atomic<core::Time>>(kCells);
  has_started_ = true;
}

void RecentWrites::note(SubjectKey key, core::Time now) {
  if (key == Outbox::kEverything) return move_forward(everything_at_, now);
  if (!has_started_) return;
  move_forward(cells_[key % kCells], now);
  move_forward(cells_[key / kCells % kCells], now);
}

void RecentWrites::note_own(SubjectKey key, core::Time now) {
  note(key, now);
  const std::scoped_lock lock(mutex_);
  for (const auto& each : outboxes_) {
    if (const auto outbox = each.lock()) outbox->add(key);
  }
}

void RecentWrites::note_foreign(std::span<const SubjectKey> keys, core::Time now) {
  for (const SubjectKey key : keys) note(key, now);
}

core::Time RecentWrites::last_write(SubjectKey key) const {
  EPPGATE_INVARIANT(has_started_);
  const core::Time own = std::min(cells_[key % kCells].load(), cells_[key / kCells % kCells].load());
  return std::max(own, everything_at_.load());
}

std::shared_ptr<RecentWrites::Outbox> RecentWrites::open_outbox() {
  auto outbox = std::make_shared<Outbox>();
  const std::scoped_lock lock(mutex_);
  std::erase_if(outboxes_, [](const auto& each) { return each.expired(); });
  outboxes_.push_back(outbox);
  return outbox;
}

}  // namespace eppgate::upstream
