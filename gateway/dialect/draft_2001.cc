#include "gateway/dialect/draft_2001.h"

#include <fmt/core.h>

namespace eppgate::dialect {

std::optional<downstream::Document> Draft2001Downstream::next_command() {
  command_ = {};
  if (has_overflowed_) return {};
  const std::optional<std::string_view> frame = framer_.take();
  has_overflowed_ = (frame ? frame->size() : framer_.buffered()) > max_frame_;
  if (!frame || has_overflowed_) return {};
  command_ = to_modern(*frame, envelope_, asked_.emplace_back());
  return downstream::Document{command_.frame, command_.refusal ? &*command_.refusal : nullptr};
}

std::string Draft2001Downstream::framing_fault() const {
  return has_overflowed_ ? fmt::format("a frame is over the limit of {} bytes", max_frame_) : "";
}

std::optional<epp::Code> Draft2001Downstream::write_reply(std::string_view reply, const ReplyFacts& /*facts*/) {
  // Nothing asked for the greeting, or for the session's last word on a frame that never ended.
  if (asked_.empty()) asked_.emplace_back();
  const Translated old = to_2001(reply, asked_.front());
  asked_.pop_front();
  // Clients of the time read lines until one ends in </epp>.
  output().append(old.frame).append("\r\n");
  return old.refusal ? std::optional(old.refusal->code) : std::nullopt;
}

}  // namespace eppgate::dialect
