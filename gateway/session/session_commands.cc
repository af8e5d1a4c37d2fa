// A command's way out: read, check against the session's state, filter, route, and send when its turn comes.

#include <algorithm>
#include <utility>

#include "gateway/session/audit_record.h"
#include "gateway/session/session.h"
#include "gateway/telemetry/families.h"
#include "gateway/telemetry/log.h"

namespace eppgate::session {
namespace {

using epp::Code;
using epp::Verb;
using Stage = Slot::Stage;

constexpr core::Duration kAuditPatience = std::chrono::seconds(5);

void describe(Slot& slot, const epp::Command& command) {
  slot.verb = command.verb;
  slot.object = command.object;
  slot.kind = command.kind;
  slot.sent_transaction = command.transaction;
}

}  // namespace

Slot& Session::add_slot() {
  Slot& slot = *slots_.emplace_back(context_.take_slot());
  slot.stage = Stage::filtering;
  slot.rules = context_.rules();
  slot.options =
      slot.rules->read_options(channels_ ? registrar->strictness : slot.rules->settings.validation.strictness);
  slot.number = ++frames_;
  slot.passage.reset(now());
  for (std::string* text : {&slot.bytes, &slot.transaction, &slot.audited_names, &slot.operation_name}) text->clear();
  static const epp::Command unread;
  describe(slot, unread);
  slot.counted_bytes = 0;
  slot.conclusion = {};
  slot.login_backend = nullptr;
  slot.backend_time = {};
  return slot;
}

void Session::take(std::string_view frame) {
  Slot& slot = add_slot();
  const epp::Problem* problem = read(slot, frame);
  const epp::Command& command = context_.reader.command();
  slot.bytes = command.bytes;
  slot.counted_bytes = slot.bytes.size();
  slot_bytes_ += slot.counted_bytes;
  slot.transaction = command.transaction;
  describe(slot, command);
  if (is_audited(slot)) {
    write_audited_names(slot.audited_names, command, slot.rules->settings.audit.personal_data);
    slot.operation_name = command.operation.substr(0, 16);
  }
  if (problem != nullptr) {
    slot.passage.invalid = true;
    slot.refusal = problem->refusal();
  }
  if (slot.keeps_session_alive()) active_at_ = now();

  const config::Sessions& limits = slot.rules->settings.sessions;
  const bool free_of_charge = problem == nullptr && (command.verb == Verb::hello || command.verb == Verb::logout);
  if (channels_ && !free_of_charge && ++commands > limits.max_commands)
    retire(now(), "max_commands", "this session has had all its commands; log in again");
  if (now() >= retire_at_ && (command.verb != Verb::logout || !channels_)) {
    stop_input(retire_cause_);
    return answer(slot, Code::failed_closing, retire_reason_);
  }
  if (problem == nullptr && command.verb == Verb::hello) {
    context_.greeting()->write(slot.reply, scheduler().wall());
    slot.stage = Stage::reviewing;
  } else if (channels_ && problem == nullptr && command.verb == Verb::login) {
    answer(slot, Code::use_error, "this session is already logged in");
  } else if (channels_) {
    free_of_charge ? route(slot) : filter(slot);
  } else if (problem != nullptr) {
    answer(slot, slot.refusal.code, slot.refusal.reason);
  } else if (command.verb != Verb::login) {
    answer(slot, Code::use_error, "log in first");
  } else if (identify(slot, command)) {
    filter(slot);
  }
}

// Returns the problem unless shadow mode lets the command through.
const epp::Problem* Session::read(Slot& slot, std::string_view frame) {
  const epp::Problem* problem = context_.reader.read(frame, slot.options);
  config::Strictness strictness = channels_ ? registrar->strictness : slot.rules->settings.validation.strictness;
  if (const epp::Command& command = context_.reader.command(); !channels_ && command.verb == Verb::login) {
    const auto claimed = slot.rules->identify(command.login.id.value, *this).registrar;
    if (claimed && std::exchange(strictness, claimed->strictness) != claimed->strictness) {
      slot.options = slot.rules->read_options(strictness);
      problem = context_.reader.read(frame, slot.options);
    }
  }
  if (problem == nullptr) return nullptr;
  slot.passage.tolerated = strictness.shadow && problem->from_grammar;
  context_.count(telemetry::kInvalidFrames, {"command", slot.passage.tolerated ? "shadow" : "refused"});
  log::info("{} from {} {} {}: line {}, column {}: {}", channels_ ? "a command of " + registrar->id : "a command",
            peer.address.text(), slot.passage.tolerated ? "would get" : "gets", epp::number_of(problem->code),
            problem->position.line, problem->position.column, problem->message);
  return slot.passage.tolerated ? nullptr : problem;
}

bool Session::identify(Slot& slot, const epp::Command& login) {
  slot.passage.holds_session = true;
  memories.clear();
  auto verdict = slot.rules->identify(login.login.id.value, *this);
  registrar = std::move(verdict.registrar);
  if (registrar) return true;
  // A clID that is not listed may be a password in the wrong place.
  const bool listed = slot.rules->directory.lists(login.login.id.value);
  log::warning("login of {} from {} refused: {}", listed ? login.login.id.value : "an unlisted clID",
               peer.address.text(), verdict.refusal);
  context_.count(telemetry::kLogins, {"not_bound"});
  answer(slot, Code::authentication_error);
  return false;
}

// The reader holds this slot's command.
void Session::filter(Slot& slot) {
  if (!slot.rules->chain.empty()) {
    chain::Exchange exchange(*this, slot.passage, slot.bytes, context_.reader, slot.options);
    const chain::Verdict verdict = slot.rules->chain.filter_command(exchange, context_);
    if (slot.passage.rewritten) describe(slot, context_.reader.command());
    if (verdict.kind == chain::Verdict::Kind::wait) return wake_by(verdict.until);
    if (verdict.kind != chain::Verdict::Kind::pass) return answer(slot, verdict.refusal.code, verdict.refusal.reason);
  }
  slot.passage.invalid ? answer(slot, slot.refusal.code, slot.refusal.reason) : route(slot);
}

upstream::Origin Session::origin(const Rules& rules) const {
  const upstream::Pool* home = channels_ ? rules.topology->find(channels_->home_id()) : nullptr;
  const upstream::Pool* own = channels_ ? rules.topology->find(own_pool_) : nullptr;
  return {registrar->id, listener, home != nullptr ? home : &rules.home_of(*registrar, listener),
          own != nullptr ? own : &rules.topology->named_or_first(registrar->pool)};
}

std::string_view Session::pool_for(const epp::Command& command, std::string_view key) const {
  const Rules& rules = *context_.rules();
  return rules.registry_for(origin(rules), command, key).name();
}

void Session::route(Slot& slot) {
  const epp::Command& command = context_.reader.command();
  const Rules& rules = *slot.rules;
  if (const auto refusal = rules.refuse_long_check(command)) return answer(slot, refusal->code, refusal->reason);
  if (slot.verb == Verb::logout) {
    slot.passage.holds_session = true;
    if (channels_->home().shared() || channels_->home().pool().paused(now())) return answer(slot, Code::goodbye);
  }
  if (slot.verb != Verb::login) {
    const upstream::Message message{slot.bytes, slot.verb, slot.kind, slot.sent_transaction};
    if (const auto refusal =
            slot.operation.plan(command, message, *rules.topology, rules.routes, origin(rules), *channels_)) {
      slot.operation.reset();
      return answer(slot, refusal->code, refusal->reason);
    }
  }
  slot.stage = Stage::held;
  release(slot);
}

bool Session::resume(Slot& slot) {
  if (slot.stage == Stage::held) return release(slot);
  if (slot.stage == Stage::admitting) return admit(slot);
  if (slot.stage != Stage::filtering) return false;
  if (!chain::Chain::is_due(slot.passage, now())) {
    wake_by(slot.passage.waits_until);
    return false;
  }
  context_.reader.read(slot.bytes, slot.options);
  filter(slot);
  return slot.stage != Stage::filtering;
}

// Queries may overlap. A transform never follows a query that is still out, since that query might be repeated
// after it; anything may follow a transform on the same dedicated link, since losing that link ends the session.
bool Session::may_follow(const Slot& slot) const {
  if (slot.verb == Verb::logout) return open_queries_ + open_transforms_ == 0;
  if (slot.kind != epp::Class::query && open_queries_ > 0) return false;
  return open_transforms_ == 0 ||
         (open_channel_ != nullptr && open_channel_ == slot.operation.sole_dedicated_channel());
}

bool Session::is_on_record(Slot& slot) {
  using Fate = telemetry::AuditLog::Fate;
  const config::Audit& audit = slot.rules->settings.audit;
  if (!audit.strict || slot.kind != epp::Class::transform) return true;
  if (!slot.intent) {
    write_intent(context_.scratch, {context_.shared.instance, *this, slot, audit.frames, audit.personal_data});
    slot.intent = context_.shared.audit.append_durably(context_.scratch, waker());
    slot.intent_deadline = now() + kAuditPatience;
  }
  const Fate fate = *slot.intent;
  if (fate == Fate::lost || (fate == Fate::pending && now() >= slot.intent_deadline)) {
    answer(slot, Code::failed, "the command could not be put on record, so it was not sent");
  } else if (fate == Fate::pending) {
    wake_by(slot.intent_deadline);
  }
  return fate == Fate::stored;
}

bool Session::release(Slot& slot) {
  if (!may_follow(slot) || !is_on_record(slot)) return slot.stage != Stage::held;
  if (slot.verb == Verb::login) {
    login_ = std::make_unique<Login>(context_, *this, slot);
    slot.stage = Stage::admitting;
    admit(slot);
    return true;
  }
  if (slot.verb == Verb::logout) permit_.reset();  // the client may log in again the moment that it has the reply
  const upstream::Channel* channel = slot.operation.sole_dedicated_channel();
  open_channel_ = open_queries_ + open_transforms_ == 0 || open_channel_ == channel ? channel : nullptr;
  ++(slot.kind == epp::Class::query ? open_queries_ : open_transforms_);
  slot.stage = Stage::dispatched;
  slot.operation.dispatch(*this);
  return true;
}

bool Session::admit(Slot& slot) {
  context_.reader.read(slot.bytes, slot.options);
  if (!login_->advance(context_.reader.command())) return false;
  const std::unique_ptr<Login> login = std::move(login_);
  slot.stage = Stage::reviewing;
  if (!login->channels) return true;
  channels_ = std::move(login->channels);
  channels_->set_registrar(registrar);
  own_pool_ = slot.rules->topology->named_or_first(registrar->pool).id();
  if (wire_) permit_ = std::move(login->permit);
  services = &channels_->home().identity().terms->menu;
  stats_ = &context_.stats_of(context_.shared.registrars.enrol(registrar->id, peer.certificate.not_after,
                                                               slot.rules->settings.admin.max_registrar_labels));
  stats_->sessions->add();
  if (slot.rules != context_.rules()) on_reload();
  return true;
}

void Session::answer(Slot& slot, Code code, std::string_view reason) {
  slot.conclusion = upstream::ReplyWriter{context_.responder, slot.options.envelope, slot.transaction}.say(
      slot.reply, {.code = code, .reason = reason});
  slot.stage = Stage::reviewing;
  if (slot.conclusion.ends_session) slot.passage.holds_session = true;
}

void Session::recall(std::string_view reason) {
  for (const auto& slot : slots_) {
    if (slot->stage == Stage::dispatched) {
      slot->operation.recall();
    } else if (slot->stage != Stage::reviewing && !(login_ && login_->has_left())) {
      login_.reset();
      slot->passage.waits_until = {};
      answer(*slot, Code::failed_closing, reason);
    }
  }
  wake();
}

}  // namespace eppgate::session
