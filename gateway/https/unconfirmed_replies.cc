#include "gateway/https/unconfirmed_replies.h"

namespace eppgate::https {

std::uint64_t UnconfirmedReplies::keep(const Call& call, std::string_view reply, core::Time now) {
  entries_.push_back({digest_of(call.document), std::string(reply), ++receipts_, call.caller->connection, now});
  bytes_ += reply.size();
  for (; bytes_ > kMaxBytes && entries_.size() > 1; entries_.pop_front()) bytes_ -= entries_.front().reply.size();
  return receipts_;
}

void UnconfirmedReplies::confirm(const Call& call, core::Time now) {
  if (entries_.empty()) return;
  std::erase_if(entries_, [&](const Entry& entry) {
    const bool was_read = call.follows_replies && entry.connection == call.caller->connection;
    return was_read || entry.receipt == call.cookie.receipt || now >= entry.written_at + kMaxAge;
  });
  bytes_ = 0;
  for (const Entry& entry : entries_) bytes_ += entry.reply.size();
}

const UnconfirmedReplies::Entry* UnconfirmedReplies::claim(const Call& call) {
  if (entries_.empty()) return nullptr;
  const std::string digest = digest_of(call.document);
  for (Entry& entry : entries_) {
    if (entry.digest != digest || entry.connection == call.caller->connection) continue;
    entry.connection = call.caller->connection;
    return &entry;
  }
  return nullptr;
}

}  // namespace eppgate::https
