#pragma once

#include <deque>

#include "gateway/https/call.h"

namespace eppgate::https {

// A session's replies to transforms, kept until the client shows that it has them. An HTTP library whose connection
// breaks may send its request again, and must then get the same reply, not a second transform.
class UnconfirmedReplies {
 public:
  static constexpr std::size_t kMaxBytes = std::size_t{256} * 1024;
  static constexpr std::size_t kMaxEntries = 4096;
  static constexpr core::Duration kMaxAge = std::chrono::minutes(10);
  // A connection that has gone on for this many requests was read, even if its client pipelines.
  static constexpr std::uint64_t kDeepestPipeline = 64;

  struct Entry {
    std::string digest;  // of the request
    std::string reply;   // empty once newer ones have needed its room
    std::uint64_t receipt = 0;
    std::uint64_t connection = 0;  // that it was last written to
    std::uint64_t call = 0;        // within that
    core::Time written_at;
  };

  // Returns the receipt by which the client can confirm it.
  std::uint64_t keep(const Call& call, std::string_view reply, core::Time now);
  // Drops those that the call confirms, and those that are too old.
  void confirm(const Call& call, core::Time now);
  // The entry of the call, if it repeats a request of another connection. It is then this connection's.
  const Entry* claim(const Call& call);
  [[nodiscard]] bool empty() const { return entries_.empty(); }
  [[nodiscard]] bool is_full() const { return entries_.size() >= kMaxEntries; }

 private:
  std::deque<Entry> entries_;
  std::uint64_t receipts_ = 0;
};

}  // namespace eppgate::https
