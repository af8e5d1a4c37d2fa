#pragma once

// Poll messages of several registries in one queue. An id is tagged so that its ack finds the pool with no state of
// ours: as "pool~id", or with numeric ids by the pool's three digits at the end of a number.

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "gateway/upstream/pools/topology.h"

namespace eppgate::upstream {

struct MessageId {
  const Pool* pool;     // null if none has such a tag
  std::string_view id;  // as that pool knows it
};

// An id without a tag is `own`'s.
MessageId read_message_id(std::string_view id, const Topology& topology, const Pool& own);

// Tags the id in the reply's msgQ, if it has one, and sets its count if that is given. The name of the registrar's own
// pool is left out, unless the id looks tagged already.
void tag_message_id(std::string& reply, const config::Pool& pool, bool is_own, std::optional<std::uint64_t> count = {});

// Adds the messages of other pools to the count in the reply to an ack. If that has no msgQ, it gets one with
// `acked_id`.
void add_to_message_count(std::string& reply, std::uint64_t more, std::string_view acked_id);

struct QueueHead {
  std::uint64_t count = 1;
  double queued_at = 0;  // seconds since 1970; a message without a date counts as the newest
};

QueueHead read_queue_head(std::string_view reply);

}  // namespace eppgate::upstream
