#include "gateway/https/unconfirmed_replies.h"

namespace eppgate::https {

std::uint64_t UnconfirmedReplies::keep(const Call& call, std::string_view reply, core::Time now) {
  std::size_t bytes = reply.size();
  for (auto older = entries_.rbegin(); older != entries_.rend() && !older->reply.empty(); ++older) {
    bytes += older->reply.size();
    if (bytes > kMaxBytes) std::string().swap(older->reply);
  }
  entries_.push_back(
      {digest_of(call.document), std::string(reply), ++receipts_, call.caller->connection, call.number, now});
  return receipts_;
}

void UnconfirmedReplies::confirm(const Call& call, core::Time now) {
  std::erase_if(entries_, [&](const Entry& entry) {
    const bool was_read = entry.connection == call.caller->connection && call.number > entry.call + kDeepestPipeline;
    return was_read || entry.receipt == call.cookie.receipt || now >= entry.written_at + kMaxAge;
  });
}

const UnconfirmedReplies::Entry* UnconfirmedReplies::claim(const Call& call) {
  if (entries_.empty()) return nullptr;
  const std::string digest = digest_of(call.document);
  for (Entry& entry : entries_) {
    if (entry.digest != digest || entry.connection == call.caller->connection) continue;
    entry.connection = call.caller->connection;
    entry.call = call.number;
    return &entry;
  }
  return nullptr;
}

}  // namespace eppgate::https
