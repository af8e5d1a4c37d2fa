#pragma once

#include <deque>

#include "gateway/https/call.h"

namespace eppgate::https {

// A session's replies to transforms, kept until the client shows that it has them. An HTTP library whose connection
// breaks may send its request again, and must then get the same reply, not a second transform.
class UnconfirmedReplies {
 public:
  static constexpr std::size_t kMaxBytes = std::size_t{256} * 1024;
  static constexpr core::Duration kMaxAge = std::chrono::minutes(10);

  struct Entry {
    std::string digest;  // of the request
    std::string reply;
    std::uint64_t receipt = 0;
    std::uint64_t connection = 0;  // that it was last written to
    core::Time written_at;
  };

  // Returns the receipt by which the client can confirm it.
  std::uint64_t keep(const Call& call, std::string_view reply, core::Time now);
  // Drops those that the call confirms, and those that are too old.
  void confirm(const Call& call, core::Time now);
  // The reply that the call is owed, if it repeats a request of another connection. It is then this connection's.
  const Entry* claim(const Call& call);

 private:
  std::deque<Entry> entries_;
  std::size_t bytes_ = 0;
  std::uint64_t receipts_ = 0;
};

}  // namespace eppgate::https
