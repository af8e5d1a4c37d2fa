#pragma once

#include "gateway/core/byte_stream.h"
#include "gateway/https/call_router.h"

namespace eppgate::https {

// One connection to an HTTPS listener: requests in, responses out, one at a time and within their limits.
class ClientConnection final : public core::Task, private core::ByteStreamReader {
 public:
  // `address_permit` is given up once it has a live cookie. `on_finished` must drop it.
  ClientConnection(CookieSessions& sessions, std::unique_ptr<core::ByteStream> stream, core::Peer peer,
                   std::string listener, std::unique_ptr<policy::Permit> address_permit,
                   std::function<void()> on_finished);

 private:
  enum class Phase : std::uint8_t {
    silent,  // it may be a client of RFC 5734 that waits for a greeting
    open,
    closed,
  };

  void on_bytes(std::string_view bytes) override;
  void on_end(std::string_view error) override;
  void on_drained() override { wake(); }
  void run() override;

  [[nodiscard]] const config::Sessions& limits() const { return context_.config()->settings.sessions; }
  [[nodiscard]] bool takes_requests() const;
  bool take_request();
  void respond(const CallResult& answer);
  void note_login();
  [[nodiscard]] bool may_stay_open(const CallResult& answer) const;
  void pace_input();
  void apply_deadlines();
  void refuse(const Fault& fault);
  void refuse_framed_client();
  void record_refusal(std::string_view cause, std::string_view reason) const;

  CookieSessions& sessions_;
  session::Context& context_;
  std::function<void()> on_finished_;
  std::unique_ptr<core::ByteStream> stream_;
  RequestReader reader_;
  CallRouter router_;
  std::unique_ptr<policy::Permit> permit_;
  telemetry::Value& responses_;
  Phase phase_ = Phase::silent;
  bool is_logged_in_ = false;  // it has brought a live cookie, or got one
  bool has_input_ended_ = false;
  bool keeps_alive_ = false;  // as the request under way asks
  downstream::InputBudget budget_;
  const core::Time connected_at_;
  core::Time idle_since_;
  core::Time drained_at_ = core::kNever;
};

}  // namespace eppgate::https
