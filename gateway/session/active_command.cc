#include "gateway/session/active_command.h"

#include <algorithm>
#include <utility>

#include "gateway/core/invariant.h"
#include "gateway/epp/reply_reader.h"
#include "gateway/session/audit_record.h"
#include "gateway/session/context.h"
#include "gateway/telemetry/families.h"
#include "gateway/telemetry/log.h"

namespace eppgate::session {
namespace {

constexpr core::Duration kLongestWaitForAudit = std::chrono::seconds(5);
constexpr std::size_t kKeptBufferBytes = 16 * config::kKiB;

config::Strictness strictness_for(const chain::Client& client, const CompiledConfig& config) {
  return client.is_logged_in() ? client.registrar->strictness : config.settings.validation.strictness;
}

}  // namespace

void ActiveCommand::begin(chain::Client& client, std::uint64_t number) {
  client_ = &client;
  number_ = number;
  stage_ = Stage::received;
  verb_ = epp::Verb::unknown;
  object_ = epp::Object::none;
  kind_ = epp::Class::transform;
  delivery_ = upstream::Delivery::not_sent;
  received_bytes_ = 0;
  backend_time_ = {};
  config_ = context_.config();
  options_ = config_->read_options(strictness_for(client, *config_));
  bytes_.clear();
  transaction_.clear();
  conclusion_ = {};
  login_label_ = {};
  login_backend_ = nullptr;
  chain_state_.reset(context_.scheduler.now());
  audit_notes_.clear();
}

void ActiveCommand::read(const downstream::Document& document, epp::FrameTemplateCache* templates) {
  const epp::Problem* problem = validate(document.bytes, templates);
  const epp::Command& command = context_.reader.command();
  bytes_ = command.bytes;
  received_bytes_ = bytes_.size();
  transaction_ = command.transaction;
  describe(command);
  if (context_.audits(*this)) audit_notes_.take(command, config_->settings.audit.personal_data);
  note_problem(problem);
  if (document.objection == nullptr) return;
  chain_state_.invalid = true;
  refusal_ = *document.objection;
  fault_ = "the command is not valid in the 2001 dialect";
}

void ActiveCommand::note_problem(const epp::Problem* problem) {
  if (problem == nullptr) return;
  chain_state_.invalid = true;
  refusal_ = problem->refusal();
  fault_ = problem->reason_without_value();
}

const epp::Problem* ActiveCommand::validate(std::string_view frame, epp::FrameTemplateCache* templates) {
  epp::CommandReader& reader = context_.reader;
  const bool is_logged_in = client_->is_logged_in();
  const epp::Problem* problem =
      templates != nullptr ? reader.read(frame, options_, *templates) : reader.read(frame, options_);
  config::Strictness strictness = strictness_for(*client_, *config_);
  if (!is_logged_in && reader.command().verb == epp::Verb::login) {
    const auto claimed = config_->identify(reader.command().login.id.value, *client_).registrar;
    if (claimed && claimed->strictness != strictness) {
      strictness = claimed->strictness;
      options_ = config_->read_options(strictness);
      problem = reader.read(frame, options_);
    }
  }
  if (problem == nullptr) return nullptr;

  const bool is_tolerated = chain_state_.tolerated = strictness.shadow && problem->from_grammar;
  context_.count(telemetry::kInvalidFrames, {"command", is_tolerated ? "shadow" : "refused"});
  log::info(client_->log_fields(), "{} from {} {} {}: {}",
            is_logged_in ? "a command of " + client_->registrar->id : "a command", client_->peer.address.text(),
            is_tolerated ? "would get" : "gets", epp::number_of(problem->code), problem->reason_without_value());
  return is_tolerated ? nullptr : problem;
}

void ActiveCommand::describe(const epp::Command& command) {
  verb_ = command.verb;
  object_ = command.object;
  kind_ = command.kind;
  if (chain_state_.rewritten) rewritten_transaction_ = command.transaction;
}

bool ActiveCommand::is_outdated() const { return config_ != context_.config(); }

void ActiveCommand::restart() {
  EPPGATE_INVARIANT(is_outdated() && is_valid() && stage_ != Stage::reviewing);
  EPPGATE_INVARIANT(stage_ != Stage::dispatched || routed_.is_unsent());
  routed_.withdraw();
  mirrors_.rules.clear();
  if (chain_state_.rewritten) bytes_.swap(chain_state_.original);
  const std::shared_ptr<const CompiledConfig> former = std::exchange(config_, context_.config());
  config_->chain.take_over(chain_state_, former->chain, context_.scheduler);
  if (verb_ == epp::Verb::login) hold_session();
  options_ = config_->read_options(strictness_for(*client_, *config_));
  note_problem(validate(bytes_, nullptr));
  describe(context_.reader.command());
  if (context_.audits(*this)) audit_notes_.take(context_.reader.command(), config_->settings.audit.personal_data);
  stage_ = Stage::filtering;
}

const epp::Command& ActiveCommand::reread() {
  context_.reader.read(bytes_, options_);
  return context_.reader.command();
}

chain::Exchange ActiveCommand::exchange() { return {*client_, chain_state_, bytes_, context_.reader, options_}; }

bool ActiveCommand::filter() {
  EPPGATE_INVARIANT(stage_ <= Stage::filtering);
  if (stage_ == Stage::filtering) {
    if (!chain::Chain::is_due(chain_state_, context_.scheduler.now())) {
      client_->task.wake_by(chain_state_.waits_until);
      return false;
    }
    reread();
    stage_ = Stage::received;
  }
  const bool is_exempt = verb_ == epp::Verb::logout && is_valid();
  if (!config_->chain.empty() && !is_exempt) {
    chain::Exchange command = exchange();
    const chain::Verdict verdict = config_->chain.filter_command(command, context_);
    if (chain_state_.rewritten) describe(context_.reader.command());
    if (verdict.kind == chain::Verdict::Kind::wait) {
      stage_ = Stage::filtering;
      client_->task.wake_by(verdict.until);
    } else if (verdict.kind != chain::Verdict::Kind::pass) {
      answer(verdict.refusal.code, verdict.refusal.reason);
    }
  }
  if (stage_ == Stage::received && !is_valid()) refuse_as_invalid();
  return stage_ == Stage::received;
}

void ActiveCommand::route(const upstream::Origin& origin, upstream::LinkPoolSet* link_pools) {
  EPPGATE_INVARIANT(stage_ == Stage::received && is_valid());
  const epp::Command& command = context_.reader.command();
  std::optional<epp::Refusal> refusal = config_->refuse_long_check(command);
  if (!refusal && link_pools != nullptr) {
    refusal = routed_.plan(command, {bytes_, verb_, kind_, sent_transaction()},
                           {*config_->topology, config_->routes, origin, *link_pools, client_->task});
  }
  if (refusal) return answer(refusal->code, refusal->reason);
  if (!config_->mirrors.empty()) {
    chain::Exchange filtered = exchange();
    context_.tap.choose(mirrors_, config_->mirrors, filtered);
  }
  stage_ = Stage::held;
}

bool ActiveCommand::put_on_record() {
  using Fate = telemetry::AuditLog::Fate;
  EPPGATE_INVARIANT(stage_ == Stage::held);
  const config::Audit& settings = config_->settings.audit;
  if (kind_ != epp::Class::transform || !settings.strict) return true;
  core::Task& session = client_->task;
  // After a reload it may leave in another form, or go on record in another file.
  const std::size_t form = std::hash<std::string>()(bytes_) ^ std::hash<std::string>()(settings.path.path.native());
  if (std::exchange(recorded_form_, form) != form || !intent_) {
    write_intent(context_.scratch,
                 {context_.shared.instance, *client_, *this, settings.frames, settings.personal_data});
    intent_ = context_.shared.audit.append_durably(context_.scratch, session.waker());
    intent_deadline_ = session.now() + kLongestWaitForAudit;
  }
  const Fate fate = *intent_;
  if (fate == Fate::pending && session.now() < intent_deadline_) {
    session.wake_by(intent_deadline_);
  } else if (fate != Fate::stored) {
    answer(epp::Code::failed, "the command could not be put on record, so it was not sent");
  }
  return fate == Fate::stored;
}

void ActiveCommand::dispatch(const upstream::LinkPoolSet& link_pools, bool has_company) {
  EPPGATE_INVARIANT(stage_ == Stage::held);
  if (has_company) routed_.note_pipelining_client();
  stage_ = Stage::dispatched;
  routed_.dispatch();
  note_write(link_pools);
}

void ActiveCommand::begin_login() {
  EPPGATE_INVARIANT(stage_ == Stage::held && verb_ == epp::Verb::login);
  stage_ = Stage::logging_in;
}

void ActiveCommand::note_write(const upstream::LinkPoolSet& link_pools) {
  if (stage_ == Stage::dispatched) routed_.note_write(link_pools, client_->task);
}

void ActiveCommand::note_half_close() {
  if (stage_ == Stage::dispatched) routed_.note_half_close();
}

void ActiveCommand::cancel(std::string_view reason) {
  if (stage_ == Stage::reviewing) return;
  if (stage_ == Stage::dispatched) return routed_.cancel();
  chain_state_.waits_until = {};
  answer(epp::Code::failed_closing, reason);
}

upstream::ReplyWriter ActiveCommand::reply_writer() const {
  return {context_.responder, options_.envelope, transaction_};
}

void ActiveCommand::answer(epp::Code code, std::string_view reason, std::string_view recorded) {
  EPPGATE_INVARIANT(stage_ != Stage::dispatched && !conclusion_.unknown);
  conclusion_ = reply_writer().say(reply_, {.code = code, .reason = reason});
  if (!recorded.empty()) conclusion_.reason = recorded;
  if (conclusion_.ends_session) hold_session();
  routed_.give_up_places();
  stage_ = Stage::reviewing;
}

void ActiveCommand::answer_hello() {
  context_.greeting()->write(reply_, context_.scheduler.wall());
  stage_ = Stage::reviewing;
}

void ActiveCommand::refuse_as_invalid() { answer(refusal_.code, refusal_.reason, fault_); }

void ActiveCommand::conclude_login(LoginOutcome outcome) {
  EPPGATE_INVARIANT(verb_ == epp::Verb::login && stage_ < Stage::dispatched);
  reply_ = std::move(outcome.reply);
  conclusion_ = std::move(outcome.conclusion);
  login_label_ = outcome.label;
  login_backend_ = outcome.backend;
  backend_time_ = outcome.backend_time;
  delivery_ = outcome.delivery;
  stage_ = Stage::reviewing;
}

void ActiveCommand::conclude() {
  EPPGATE_INVARIANT(stage_ == Stage::dispatched);
  for (const upstream::Subrequest& each : routed_.subrequests())
    backend_time_ = std::max(backend_time_, each.request.result().backend_time);
  delivery_ = routed_.delivery();
  conclusion_ = routed_.conclude(reply_, reply_writer());
  stage_ = Stage::reviewing;
  if (verb_ == epp::Verb::logout) conclusion_.ends_session = true;
  if (conclusion_.relayed && config_->settings.validation.replies) validate_reply();
  if (conclusion_.unknown) {
    log::warning(log_fields(), "the outcome of a {} of {} is unknown (clTRID {}); closing its session",
                 epp::name_of(verb_), client_->registrar->id, sent_transaction());
  }
}

log::Fields ActiveCommand::log_fields() const {
  log::Fields fields = client_->log_fields();
  for (const upstream::Subrequest& each : routed_.subrequests()) {
    const upstream::WorkerBackend* backend = each.request.result().backend;
    if (backend == nullptr) continue;
    fields.pool = backend->shared->pool_name;
    fields.backend = backend->shared->name;
  }
  return fields;
}

void ActiveCommand::validate_reply() const {
  const epp::Problem* problem =
      context_.reader.read(reply_, {options_.grammar, epp::Validation::known, options_.envelope, true});
  if (problem == nullptr) return;
  context_.count(telemetry::kInvalidFrames, {"reply", "shadow"});
  log::info(log_fields(), "the reply to a {} of {} is not valid: {}", epp::name_of(verb_), client_->registrar->id,
            problem->reason_without_value());
}

bool ActiveCommand::review() {
  EPPGATE_INVARIANT(stage_ == Stage::reviewing);
  const core::Time now = context_.scheduler.now();
  chain_state_.conclude(conclusion_.code, conclusion_.relayed, conclusion_.unknown, context_.scheduler);
  while (!conclusion_.unknown && (!chain_state_.reviewers.empty() || now < chain_state_.waits_until)) {
    if (!chain::Chain::is_due(chain_state_, now)) {
      client_->task.wake_by(chain_state_.waits_until);
      return false;
    }
    reread();
    chain::Exchange answered = exchange();
    answered.code = conclusion_.code;
    answered.relayed = conclusion_.relayed;
    const chain::Verdict verdict = config_->chain.filter_reply(answered, reply_, context_);
    if (verdict.kind == chain::Verdict::Kind::pass) break;
    if (verdict.kind != chain::Verdict::Kind::wait) {
      replace_reply(verdict);
      continue;
    }
    client_->task.wake_by(verdict.until);
    if (verdict.again) return false;
  }
  return true;
}

// What a registry has done is reported whatever a filter thinks, if only by its code and trID.
void ActiveCommand::replace_reply(const chain::Verdict& verdict) {
  const upstream::Conclusion before = conclusion_;
  const bool stands = kind_ != epp::Class::query &&
                      (login_backend_ != nullptr || !routed_.subrequests().empty() || epp::is_success(before.code));
  const std::string server_transaction = epp::find_text(reply_, "svTRID");
  // For a code of the registry's own.
  const epp::Code nearest = epp::is_success(before.code) ? epp::Code::ok : epp::Code::failed;
  const epp::Reply bare{.code = epp::message_of(before.code).empty() ? nearest : before.code,
                        .server_transaction = server_transaction};
  const epp::Reply refusal{.code = verdict.refusal.code, .reason = verdict.refusal.reason};
  conclusion_ = reply_writer().say(reply_, stands ? bare : refusal);
  conclusion_.ends_session = before.ends_session || verdict.kind == chain::Verdict::Kind::close;
  conclusion_.reason = verdict.refusal.reason;
}

void ActiveCommand::abandon() {
  if (stage_ != Stage::reviewing) conclusion_.unknown = true;
}

bool ActiveCommand::end() {
  routed_.reset();
  if (verb_ == epp::Verb::login || verb_ == epp::Verb::unknown) core::wipe(bytes_);
  mirrors_.rules.clear();
  chain_state_.release();
  intent_.reset();
  config_.reset();
  return bytes_.capacity() + reply_.capacity() + audit_notes_.names.capacity() <= kKeptBufferBytes;
}

}  // namespace eppgate::session
