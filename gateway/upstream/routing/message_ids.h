#pragma once

// Poll messages of several registries in one queue. An id is tagged "pool~id" so that its ack finds the pool
// with no state of ours.

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace eppgate::upstream {

struct TaggedId {
  std::string_view pool;
  std::string_view id;
};

// Empty if `id` does not look tagged.
std::optional<TaggedId> read_tag(std::string_view id);

// Tags the id in the reply's msgQ, if it has one, and sets its count if that is given. Ids of the registrar's own pool
// are tagged only where they look tagged already.
void tag_message_id(std::string& reply, std::string_view pool, bool is_own, std::optional<std::uint64_t> count = {});

struct QueueHead {
  std::uint64_t count = 1;
  double queued_at = 0;  // seconds since 1970; a message without a date counts as the newest
};

QueueHead read_queue_head(std::string_view reply);

}  // namespace eppgate::upstream
