#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "gateway/core/wire.h"
#include "gateway/epp/framing.h"
#include "gateway/session/context.h"
#include "gateway/session/login.h"

namespace eppgate::session {

// One registrar connection. Each frame gets a slot, and replies leave only from the head of the queue of slots.
// The session outlives its connection until the commands that it sent have their outcomes.
class Session final : public core::Task, public chain::Client, private core::WireReader {
 public:
  // `login_permit` is given up at login. `on_finished` must drop the session.
  Session(Context& context, std::unique_ptr<core::Wire> wire, core::Peer who, std::string listener_name,
          std::unique_ptr<policy::Permit> login_permit, std::function<void(Session&)> on_finished);
  ~Session() override;

  // From `when` on the next command gets 2500, and if none comes soon the session closes. Both are static text.
  void retire(core::Time when, std::string_view cause, std::string_view reason);
  // Sends nothing more to a registry, delivers what is owed, and closes.
  void end(std::string_view cause, std::string_view reason);
  // Ends the session if its registrar or certificate has lost its access.
  void on_reload();

  [[nodiscard]] std::string_view pool_for(const epp::Command& command, std::string_view key) const override;
  [[nodiscard]] const upstream::ChannelSet* channels() const { return channels_.get(); }
  [[nodiscard]] core::Time connected_at() const { return connected_at_; }
  [[nodiscard]] core::Time active_at() const { return active_at_; }
  [[nodiscard]] std::size_t owed() const { return slots_.size(); }

 private:
  // In session.cc: the connection.
  void on_bytes(std::string_view bytes) override;
  void on_end(std::string_view error) override;
  void on_drained() override { wake(); }
  void run() override;
  void greet();
  [[nodiscard]] bool has_room() const;
  bool take_frames();
  void refuse_stream(std::string_view cause, std::string_view reason);
  void pace_input();
  void apply_deadlines();
  void end_while_idle(std::string_view cause, std::string_view reason);
  void stop_input(std::string_view cause);
  void hang_up(std::string_view cause);

  // In session_commands.cc: a command's way out.
  Slot& add_slot();
  void take(std::string_view frame);
  const epp::Problem* read(Slot& slot, std::string_view frame);
  bool identify(Slot& slot, const epp::Command& login);
  void filter(Slot& slot);
  void route(Slot& slot);
  bool resume(Slot& slot);
  [[nodiscard]] bool may_follow(const Slot& slot) const;
  bool is_on_record(Slot& slot);
  bool release(Slot& slot);
  bool admit(Slot& slot);
  void answer(Slot& slot, epp::Code code, std::string_view reason = {});
  void recall(std::string_view reason);
  [[nodiscard]] upstream::Origin origin(const Rules& rules) const;

  // In session_replies.cc: its way back.
  bool deliver();
  void conclude(Slot& slot);
  [[nodiscard]] std::string_view cause_of_end(const Slot& slot) const;
  void check_reply(const Slot& slot);
  bool review(Slot& slot);
  void record(const Slot& slot, bool delivered);
  [[nodiscard]] bool is_audited(const Slot& slot) const;

  Context& context_;
  std::unique_ptr<core::Wire> wire_;
  std::function<void(Session&)> on_finished_;
  epp::Framer framer_;
  std::vector<std::unique_ptr<Slot>> slots_;
  std::unique_ptr<policy::Permit> permit_;
  std::unique_ptr<upstream::ChannelSet> channels_;
  std::unique_ptr<Login> login_;
  RegistrarStats* stats_;
  // At the login. A reload must not change which pool an untagged message id of this session belongs to.
  upstream::PoolId own_pool_ = 0;

  bool greeted_ = false;
  bool reading_ = true;
  bool input_ended_ = false;
  std::string_view end_cause_;   // set once no more frames are taken
  std::string_view lost_cause_;  // the connection failed
  std::size_t failed_logins_ = 0;
  std::uint64_t frames_ = 0;
  std::size_t slot_bytes_ = 0;
  std::size_t counted_bytes_ = 0;

  // The commands that are with the pools.
  std::size_t open_queries_ = 0;
  std::size_t open_transforms_ = 0;
  const upstream::Channel* open_channel_ = nullptr;  // if one dedicated channel has them all

  core::Time connected_at_;
  core::Time active_at_;
  core::Time partial_since_ = core::kNever;
  core::Time retire_at_ = core::kNever;
  std::string_view retire_cause_;
  std::string_view retire_reason_;
};

}  // namespace eppgate::session
