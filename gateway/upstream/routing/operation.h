#pragma once

#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "gateway/epp/responder.h"
#include "gateway/upstream/links/channel_set.h"
#include "gateway/upstream/routing/routes.h"
#include "gateway/upstream/routing/split_check.h"

namespace eppgate::upstream {

// How a command ended, for the session to pass on.
struct Conclusion {
  epp::Code code = epp::Code::none;
  bool unknown = false;  // there is no reply, and none may be made up
  bool ends_session = false;
  bool relayed = false;  // the reply is a backend's
};

// What a reply of our own needs.
struct ReplyWriter {
  epp::Responder& responder;
  std::string_view envelope;
  std::string_view transaction;

  Conclusion say(std::string& out, epp::Reply reply) const;
  // Relays the request's reply, or says why it has none.
  Conclusion pass_on(std::string& out, Request& request) const;
};

// One command's requests to one or more pools, from routing to the one reply. It is reused, buffers and all.
class Operation {
 public:
  Operation() = default;
  Operation(const Operation&) = delete;
  Operation& operator=(const Operation&) = delete;
  ~Operation() { reset(); }

  // `message` describes `command` with views that last as long as this operation.
  std::optional<epp::Refusal> plan(const epp::Command& command, const Message& message, const Topology& topology,
                                   const Routes& routes, const Origin& origin, ChannelSet& channels);
  void dispatch(core::Task& owner);
  // Fails the parts that have not left.
  void recall();
  [[nodiscard]] bool done() const;
  Conclusion conclude(std::string& reply, const ReplyWriter& writer);
  void reset();

  // The channel that keeps this command in order with its neighbours, if one does.
  [[nodiscard]] const Channel* sole_dedicated_channel() const;

  struct Part {
    const Pool* pool = nullptr;
    Channel* channel = nullptr;
    Request request;
  };
  [[nodiscard]] std::span<const std::unique_ptr<Part>> parts() const { return {parts_.data(), used_}; }

 private:
  Request& add_part(const Pool& pool, const Message& message, ChannelSet& channels);
  std::optional<epp::Refusal> plan_keys(const epp::Command& command, const Message& message, const Routes& routes,
                                        const Origin& origin, ChannelSet& channels);
  std::optional<epp::Refusal> plan_poll(const epp::Command& command, const Message& message, const Topology& topology,
                                        ChannelSet& channels);
  Conclusion conclude_part(Part& part, std::string& reply, const ReplyWriter& writer,
                           std::optional<std::uint64_t> count = {}) const;
  Conclusion conclude_split(std::string& reply, const ReplyWriter& writer);
  Conclusion conclude_poll(std::string& reply, const ReplyWriter& writer);

  std::vector<std::unique_ptr<Part>> parts_;
  std::size_t used_ = 0;
  const Pool* home_ = nullptr;
  const Pool* untagged_ = nullptr;  // whose message ids need no tag; null while there is only one registry
  std::unique_ptr<SplitCheck> split_;
};

}  // namespace eppgate::upstream
