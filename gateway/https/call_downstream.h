#pragma once

#include <functional>
#include <memory>
#include <utility>

#include "gateway/downstream/downstream.h"
#include "gateway/https/call.h"

namespace eppgate::https {

// The one request that an HTTPS session is working on. It outlives the session's downstream.
struct CurrentCall {
  std::shared_ptr<Call> call;
  bool is_taken = false;
  downstream::CommandSink* sink = nullptr;
  std::optional<downstream::CloseReason> close_reason;

  // The session gets it at once if it has room, and otherwise asks for it.
  void start(std::shared_ptr<Call> next) {
    call = std::move(next);
    is_taken = sink->has_room();
    if (is_taken) sink->take({call->document});
    sink->on_input();
  }

  [[nodiscard]] bool is_waiting() const { return call && !is_taken && !close_reason; }
};

// An HTTPS session as a downstream: its commands are the bodies of requests, from any number of connections.
class CallDownstream final : public downstream::Downstream {
 public:
  using OnReply = std::function<void(std::string_view reply, const ReplyFacts& facts)>;

  CallDownstream(CurrentCall& current, OnReply on_reply) : current_(current), on_reply_(std::move(on_reply)) {}

  void attach(downstream::CommandSink& sink) override { current_.sink = &sink; }

  std::optional<downstream::Document> next_command() override {
    if (!current_.is_waiting()) return {};
    current_.is_taken = true;
    return downstream::Document{current_.call->document};
  }

  // Each connection frames, limits and paces its own requests.
  void set_max_frame(std::size_t /*bytes*/) override {}
  [[nodiscard]] std::string framing_fault() const override { return {}; }
  [[nodiscard]] std::size_t buffered() const override { return 0; }
  void set_reading(bool /*is_reading*/) override {}
  [[nodiscard]] bool is_backed_up() const override { return false; }
  // A client that wants a greeting asks for it.
  void greet(std::string_view /*greeting*/) override {}

  void close_input(downstream::CloseReason reason) override { current_.close_reason = reason; }
  [[nodiscard]] bool is_heard() const override { return current_.call && !current_.call->is_abandoned; }

  std::optional<epp::Code> write_reply(std::string_view reply, const ReplyFacts& facts) override {
    if (current_.call) on_reply_(reply, facts);
    return {};
  }

 private:
  CurrentCall& current_;
  const OnReply on_reply_;
};

}  // namespace eppgate::https
