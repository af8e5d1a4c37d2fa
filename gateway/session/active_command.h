#pragma once

#include <memory>
#include <string>

#include "gateway/chain/exchange.h"
#include "gateway/downstream/downstream.h"
#include "gateway/mirror/tap.h"
#include "gateway/session/audit_notes.h"
#include "gateway/session/compiled_config.h"
#include "gateway/telemetry/audit_log.h"
#include "gateway/upstream/routing/routed_command.h"

namespace eppgate::session {

class Context;

// How a login ended.
struct LoginOutcome {
  std::string reply;
  upstream::Conclusion conclusion;
  std::string_view label;  // static text, as in the metrics
  const upstream::WorkerBackend* backend = nullptr;
  core::Duration backend_time{};
  upstream::Delivery delivery = upstream::Delivery::not_sent;
};

// One command from its frame to its reply. Its session says when it may take a step, and it alone changes its state.
// It is reused with its buffers, so a plain command allocates nothing.
class ActiveCommand {
 public:
  enum class Stage : std::uint8_t {
    received,    // the worker's reader still holds it
    filtering,   // a filter made it wait
    held,        // earlier commands, or the audit log, must go first
    logging_in,  // a login on its way
    dispatched,  // with the pools
    reviewing,   // it has a reply, which filters may still see
  };

  explicit ActiveCommand(Context& context) : context_(context) {}

  // ---- Its way out.

  void begin(chain::Client& client, std::uint64_t number);
  // `templates` may be null.
  void read(const downstream::Document& document, epp::FrameTemplateCache* templates);
  // The session's next command waits for this one's reply.
  void hold_session() { chain_state_.holds_session = true; }
  // True if it has passed all filters. Otherwise it waits, or has its reply.
  bool filter();
  // `link_pools` is null for a login. It is then held, unless it has its reply.
  void route(const upstream::Origin& origin, upstream::LinkPoolSet* link_pools);
  // Whether it is on record, as strict auditing demands before it leaves. If not, it waits or has its reply.
  bool put_on_record();
  void dispatch(const upstream::LinkPoolSet& link_pools, bool has_company);
  void begin_login();
  // Takes it back to the start, under the configuration in force. It must be outdated and unsent.
  void restart();
  // After a restart, if it could not go back to the pools at once.
  void give_up_places() { routed_.give_up_places(); }
  // Reads its bytes again, since the worker's reader has moved on.
  const epp::Command& reread();

  // ---- While it is with the pools.

  void note_write(const upstream::LinkPoolSet& link_pools);
  void note_half_close();
  // What has not left never will. It then has its reply, or will soon.
  void cancel(std::string_view reason);

  // ---- Its way back.

  // `reason` is what the client is told, and `recorded` what goes on record if that is more.
  void answer(epp::Code code, std::string_view reason = {}, std::string_view recorded = {});
  void answer_hello();
  void refuse_as_invalid();
  void conclude_login(LoginOutcome outcome);
  // Whether the pools have brought back all that its reply needs.
  bool await_pools(upstream::LinkPoolSet& link_pools) { return routed_.advance(link_pools, client_->task); }
  // Makes its reply from what the pools brought back.
  void conclude();
  // Shows the reply to the filters that asked for it. False while one makes it wait.
  bool review();
  // The client's dialect has put this in place of the reply's code.
  void note_shown_code(epp::Code code) { conclusion_.code = code; }
  // The session is gone before the command has its outcome.
  void abandon();
  // Frees what it holds. False if its buffers are too large to keep.
  bool end();

  // ---- What it knows.

  [[nodiscard]] Stage stage() const { return stage_; }
  [[nodiscard]] const CompiledConfig& config() const { return *config_; }
  // Whether a reload has replaced its configuration.
  [[nodiscard]] bool is_outdated() const;
  [[nodiscard]] std::uint64_t number() const { return number_; }
  [[nodiscard]] epp::Verb verb() const { return verb_; }
  [[nodiscard]] epp::Object object() const { return object_; }
  [[nodiscard]] epp::Class kind() const { return kind_; }
  [[nodiscard]] bool is_valid() const { return !chain_state_.invalid; }
  // RFC 5734, section 3: a frame that holds no command does not keep its session alive.
  [[nodiscard]] bool keeps_session_alive() const { return is_valid() || verb_ != epp::Verb::unknown; }
  [[nodiscard]] const std::string& bytes() const { return bytes_; }
  [[nodiscard]] std::size_t received_bytes() const { return received_bytes_; }
  [[nodiscard]] const std::string& transaction() const { return transaction_; }
  // After rewriting.
  [[nodiscard]] const std::string& sent_transaction() const {
    return chain_state_.rewritten ? rewritten_transaction_ : transaction_;
  }
  [[nodiscard]] const chain::FilterChainState& chain_state() const { return chain_state_; }
  [[nodiscard]] const upstream::RoutedCommand& routed() const { return routed_; }
  [[nodiscard]] upstream::Delivery delivery() const { return delivery_; }
  [[nodiscard]] const mirror::Choice& mirrors() const { return mirrors_; }
  [[nodiscard]] const AuditNotes& audit_notes() const { return audit_notes_; }
  [[nodiscard]] const std::string& reply() const { return reply_; }
  [[nodiscard]] const upstream::Conclusion& conclusion() const { return conclusion_; }
  [[nodiscard]] core::Duration backend_time() const { return backend_time_; }
  [[nodiscard]] std::string_view login_label() const { return login_label_; }
  [[nodiscard]] const upstream::WorkerBackend* login_backend() const { return login_backend_; }
  [[nodiscard]] upstream::ReplyWriter reply_writer() const;

 private:
  // Leaves the command in the worker's reader. Returns its problem, unless shadow mode lets it through.
  const epp::Problem* validate(std::string_view frame, epp::FrameTemplateCache* templates);
  void note_problem(const epp::Problem* problem);
  void describe(const epp::Command& command);
  chain::Exchange exchange();
  void validate_reply() const;
  void replace_reply(const chain::Verdict& verdict);
  [[nodiscard]] log::Fields log_fields() const;

  // What every command touches comes first.
  Context& context_;
  chain::Client* client_ = nullptr;
  Stage stage_ = Stage::received;
  epp::Verb verb_ = epp::Verb::unknown;
  epp::Object object_ = epp::Object::none;
  epp::Class kind_ = epp::Class::transform;
  upstream::Delivery delivery_ = upstream::Delivery::not_sent;  // once it has its reply
  std::uint64_t number_ = 0;                                    // within its session
  std::size_t received_bytes_ = 0;
  core::Duration backend_time_{};
  std::shared_ptr<const CompiledConfig> config_;
  epp::ReadOptions options_;
  std::string bytes_;
  std::string transaction_;  // the client's clTRID
  std::string reply_;
  upstream::Conclusion conclusion_;
  std::string_view login_label_;
  const upstream::WorkerBackend* login_backend_ = nullptr;
  telemetry::AuditLog::Receipt intent_;
  chain::FilterChainState chain_state_;
  upstream::RoutedCommand routed_;
  mirror::Choice mirrors_;
  AuditNotes audit_notes_;

  core::Time intent_deadline_;
  std::size_t recorded_form_ = 0;  // a hash of what the intent is about
  std::string rewritten_transaction_;
  epp::Refusal refusal_;  // of an invalid command
  std::string fault_;     // its reason without the faulty value, which may be a secret
};

}  // namespace eppgate::session
