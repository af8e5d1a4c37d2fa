#pragma once

#include <list>
#include <memory>
#include <string>

#include "gateway/dialect/old_framer.h"
#include "gateway/dialect/translation.h"
#include "gateway/downstream/stream_downstream.h"

namespace eppgate::dialect {

// A client of the EPP drafts of June 2001. Its commands and replies are translated to and from RFC 5730, so that the
// rest of the gateway knows nothing of the dialect.
class Draft2001Downstream final : public downstream::StreamDownstream {
 public:
  Draft2001Downstream(std::unique_ptr<core::ByteStream> stream, std::string envelope)
      : StreamDownstream(std::move(stream)), envelope_(std::move(envelope)) {}

  void set_max_frame(std::size_t bytes) override { max_frame_ = bytes; }
  std::optional<downstream::Document> next_command() override;
  [[nodiscard]] std::string framing_fault() const override;
  [[nodiscard]] std::size_t buffered() const override { return framer_.buffered(); }
  void greet(std::string_view greeting) override { write_reply(greeting, {}); }
  std::optional<epp::Code> write_reply(std::string_view reply, const ReplyFacts& facts) override;

 private:
  void feed(std::string_view bytes) override { framer_.feed(bytes); }
  void keep_unread() override {}  // the framer has copied them
  void drop_unread() override { framer_ = {}; }

  const std::string envelope_;
  std::size_t max_frame_ = 0;
  OldFramer framer_;
  bool has_overflowed_ = false;
  Translated command_;      // the latest
  std::list<Asked> asked_;  // of those that wait for their replies
};

}  // namespace eppgate::dialect
