#pragma once

#include <functional>
#include <memory>
#include <string>

#include "gateway/session/command_queue.h"
#include "gateway/session/command_recorder.h"
#include "gateway/session/connection.h"
#include "gateway/session/lifetime.h"
#include "gateway/session/order_gate.h"

namespace eppgate::session {

class Login;

// One registrar's session: who is logged in, and its commands in order. It says when each may take its next step. The
// session outlives its connection until the commands that it sent have their outcomes.
class Session final : public core::Task, public chain::Client, private downstream::CommandSink {
 public:
  // `login_permit` is given up at login. `on_finished` must drop the session.
  Session(Context& context, std::unique_ptr<downstream::Downstream> client, core::Peer who, std::string listener_name,
          std::unique_ptr<policy::Permit> login_permit, std::function<void()> on_finished);
  ~Session() override;

  // From `when` on the next command gets 2500, and if none comes soon the session closes.
  void retire(core::Time when, CloseReason reason);
  // Sends nothing more to a registry, delivers what is owed, and closes. `text` is static, and for the registrar.
  void end(CloseReason reason, std::string_view text = {});
  // For a client that has stopped waiting for its latest command. If that is a transform which has not left, it
  // never will, and the session ends.
  void cancel_unsent_transform();
  // Ends the session if its registrar or certificate has lost its access. Commands that have not left start again.
  void on_reload();

  [[nodiscard]] std::string_view pool_for(const epp::Command& command, std::string_view key) const override;
  // Null before the login.
  [[nodiscard]] const upstream::LinkPoolSet* link_pools() const { return link_pools_.get(); }
  [[nodiscard]] core::Time connected_at() const { return lifetime_.connected_at(); }
  [[nodiscard]] core::Time active_at() const { return lifetime_.active_at(); }
  [[nodiscard]] std::size_t owed() const { return commands_.size(); }

 private:
  // Each takes no more commands.
  enum class Closing : std::uint8_t {
    after_all_replies,
    after_sent_commands,  // those that have not left get 2500
    at_once,              // likewise, and no reply is delivered
  };

  [[nodiscard]] bool has_room() const override;
  void take(const downstream::Document& document) override;
  void on_input() override;
  void on_end(std::string_view error) override;
  void on_drained() override { wake(); }
  void run() override;

  [[nodiscard]] upstream::Origin origin(const CompiledConfig& config) const;

  // A command's way out. Those that return bool say whether it got further.
  void greet();
  bool take_waiting_commands();
  void take_login(ActiveCommand& login);
  void keep_own_services(const ActiveCommand& login);
  void restart_unsent_commands();
  bool advance_in_order();
  bool advance(ActiveCommand& command);
  void route(ActiveCommand& command);
  void release(ActiveCommand& command);
  void advance_login(ActiveCommand& login);

  // Its way back.
  bool deliver();
  void conclude(ActiveCommand& command);
  void count_refused_login(ActiveCommand& login);
  // Says whether anybody heard it.
  bool write_reply(ActiveCommand& command);

  // The end.
  [[nodiscard]] CloseReason close_reason_after(const ActiveCommand& command) const;
  void apply_deadlines();
  void drop_held_work();
  void refuse_input(CloseReason reason, std::string_view text);
  void cancel_unsent_commands(std::string_view text);
  void close(CloseReason reason, Closing how);

  Context& context_;
  Connection connection_;
  OrderGate order_gate_;
  bool is_catching_up_ = false;  // after a reload, when commands other than the latest may still have to leave
  Lifetime lifetime_;
  std::unique_ptr<upstream::LinkPoolSet> link_pools_;
  std::shared_ptr<epp::FrameTemplateCache> frame_templates_;
  // At the login. A reload must not change which pool an untagged message id of this session belongs to.
  upstream::PoolId own_pool_ = 0;
  CommandQueue commands_;
  CommandRecorder recorder_;
  std::unique_ptr<policy::Permit> permit_;
  std::unique_ptr<epp::Services> own_services_;  // as the client asked for them, if a filter has changed its login
  std::unique_ptr<Login> login_;
  std::size_t failed_logins_ = 0;
  std::function<void()> on_finished_;
};

}  // namespace eppgate::session
