#include "gateway/telemetry/history.h"

#include <algorithm>
#include <utility>

namespace eppgate::telemetry {
namespace {

constexpr std::size_t kMostEvents = 5000;  // in each buffer
constexpr std::size_t kMostEventsOfOne = 200;
constexpr std::size_t kLongestText = 400;

}  // namespace

ConnectionEvent ConnectionEvent::of(const core::Peer& peer, std::string listener, core::WallTime time) {
  const bool has_certificate = peer.certificate.fingerprint != config::Fingerprint{};
  return {.time = time,
          .address = peer.address.address.text(),
          .port = peer.address.port,
          .listener = std::move(listener),
          .certificate = has_certificate ? config::text_of(peer.certificate.fingerprint) : "",
          .subject = peer.certificate.subject.substr(0, kLongestText)};
}

History::Buffer::Rank History::Buffer::rank_of(const std::string& owner) const {
  const auto& events = by_owner_.at(owner);
  return {events.size(), UINT64_MAX - events.front().number, owner};
}

void History::Buffer::add(const std::string& owner, ConnectionEvent event) {
  if (by_owner_.contains(owner)) ranks_.erase(rank_of(owner));
  by_owner_[owner].push_back(std::move(event));
  ranks_.insert(rank_of(owner));
  ++size_;
  const auto [most, age, fullest] = *ranks_.rbegin();
  if (size_ > kMostEvents || most > kMostEventsOfOne) drop_oldest_of(fullest);
}

void History::Buffer::drop_oldest_of(const std::string& owner) {
  ranks_.erase(rank_of(owner));
  by_owner_.at(owner).pop_front();
  --size_;
  if (by_owner_.at(owner).empty()) {
    by_owner_.erase(owner);
  } else {
    ranks_.insert(rank_of(owner));
  }
}

void History::add(ConnectionEvent event) {
  event.reason = event.reason.substr(0, kLongestText);
  const std::string owner = event.is_proven ? event.registrar : event.address;
  Buffer& registrars = event.is_routine() ? routine_ : troubles_;
  Buffer& buffer = event.is_proven ? registrars : strangers_;
  const std::scoped_lock lock(mutex_);
  event.number = ++last_number_;
  buffer.add(owner, std::move(event));
}

std::vector<ConnectionEvent> History::select(const std::function<bool(const ConnectionEvent&)>& is_wanted) const {
  std::vector<ConnectionEvent> found;
  {
    const std::scoped_lock lock(mutex_);
    for (const Buffer* buffer : {&strangers_, &routine_, &troubles_}) {
      for (const auto& [owner, events] : buffer->by_owner())
        std::ranges::copy_if(events, std::back_inserter(found), std::cref(is_wanted));
    }
  }
  std::ranges::sort(found, {}, [](const ConnectionEvent& event) { return std::pair(event.time, event.number); });
  return found;
}

std::uint64_t History::last_number() const {
  const std::scoped_lock lock(mutex_);
  return last_number_;
}

}  // namespace eppgate::telemetry
