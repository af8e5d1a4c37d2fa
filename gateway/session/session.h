#pragma once

#include <functional>
#include <memory>
#include <string>

#include "gateway/session/connection.h"
#include "gateway/session/history_trail.h"
#include "gateway/session/lifetime.h"
#include "gateway/session/login.h"
#include "gateway/session/order_gate.h"
#include "gateway/session/reply_queue.h"

namespace eppgate::session {

inline constexpr std::string_view kDrainReason = "the gateway is restarting; connect again";

// Moves each of one registrar connection's commands through its stages: filters, routing, the order gate, the pools
// and back. The session outlives its connection until the commands that it sent have their outcomes.
class Session final : public core::Task, public chain::Client, private core::ByteStreamReader {
 public:
  // `login_permit` is given up at login. `on_finished` must drop the session.
  Session(Context& context, std::unique_ptr<core::ByteStream> stream, core::Peer who, std::string listener_name,
          std::unique_ptr<policy::Permit> login_permit, std::function<void(Session&)> on_finished);
  ~Session() override;

  // From `when` on the next command gets 2500, and if none comes soon the session closes. Both are static text.
  void retire(core::Time when, std::string_view cause, std::string_view reason);
  // Sends nothing more to a registry, delivers what is owed, and closes.
  void end(std::string_view cause, std::string_view reason);
  // For a client that has stopped waiting for its latest command. If that is a transform which has not left, it
  // never will, and the session ends.
  void recall_unsent_transform();
  // Ends the session if its registrar or certificate has lost its access.
  void on_reload();

  [[nodiscard]] std::string_view pool_for(const epp::Command& command, std::string_view key) const override;
  // Null before the login.
  [[nodiscard]] const upstream::LinkPoolSet* link_pools() const { return link_pools_.get(); }
  [[nodiscard]] core::Time connected_at() const { return lifetime_.connected_at(); }
  [[nodiscard]] core::Time active_at() const { return lifetime_.active_at(); }
  [[nodiscard]] std::string_view end_cause() const { return connection_.end_cause(); }
  [[nodiscard]] std::size_t owed() const { return replies_.size(); }

 private:
  void on_bytes(std::string_view bytes) override;
  void on_end(std::string_view error) override;
  void on_drained() override { wake(); }
  void run() override;
  [[nodiscard]] bool has_room() const;
  [[nodiscard]] upstream::Origin origin(const CompiledConfig& config) const;

  // A command's way out. Those that return bool say whether it got further.
  bool take_frames();
  Slot& add_slot();
  void take(std::string_view frame);
  void take_login(Slot& slot, const epp::Command& login);
  bool resume(Slot& slot);
  void filter(Slot& slot);
  void route(Slot& slot);
  bool release(Slot& slot);
  void note_writes_under_way();
  bool advance_login(Slot& slot);
  void answer(Slot& slot, epp::Code code, std::string_view reason = {});
  void refuse_invalid(Slot& slot);

  // Its way back.
  bool deliver();
  void conclude(Slot& slot);

  // The end.
  [[nodiscard]] std::string_view cause_of_end(const Slot& slot) const;
  void apply_deadlines();
  void refuse_stream(std::string_view cause, std::string_view reason);
  void drop_held_work();
  void recall(std::string_view reason);
  void recall_unsent(Slot& slot, std::string_view reason);
  void hang_up(std::string_view cause);

  Context& context_;
  std::function<void(Session&)> on_finished_;
  Connection connection_;
  Lifetime lifetime_;
  HistoryTrail history_;
  std::unique_ptr<policy::Permit> permit_;
  std::unique_ptr<upstream::LinkPoolSet> link_pools_;
  std::shared_ptr<epp::FrameTemplateCache> frame_templates_;
  ReplyQueue replies_;
  OrderGate order_gate_;
  std::unique_ptr<epp::Services> own_services_;  // as the client asked for them, if a filter has changed its login
  std::unique_ptr<Login> login_;
  // At the login. A reload must not change which pool an untagged message id of this session belongs to.
  upstream::PoolId own_pool_ = 0;
  std::size_t failed_logins_ = 0;
};

}  // namespace eppgate::session
