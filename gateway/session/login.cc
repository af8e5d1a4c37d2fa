#include "gateway/session/login.h"

#include <algorithm>

#include "gateway/telemetry/families.h"
#include "gateway/telemetry/log.h"

namespace eppgate::session {
namespace {

// After an upgrade, the client may have just logged out at the old process.
constexpr core::Duration kNewsOfOtherProcess = std::chrono::milliseconds(200);

policy::Reservation reserve_guess(policy::QuotaStore& ledger, chain::Client& client, const CompiledConfig& config) {
  const config::LoginLock& lock = config.settings.sessions.login_lock;
  const policy::Allowance allowance{
      .window = {policy::Window::Kind::rolling, static_cast<std::int64_t>(lock.after), lock.within},
      .revision = config.revision,
      .block_time = lock.duration};
  const std::string key =
      client.registrar->id + policy::kKeySeparator + client.peer.address.address.client_key().text();
  const auto quota = ledger.table(std::string(kLoginLock)).quota(key);
  ledger.adopt(quota, allowance, client.task.scheduler());
  return {ledger, quota, allowance, 1, true, client.task};
}

LoginOutcome refusal_of(const ActiveCommand& login, epp::Code code, std::string_view reason, std::string_view label) {
  LoginOutcome outcome{.label = label};
  const std::string_view told = code == epp::Code::authentication_error ? "" : reason;
  outcome.conclusion = login.reply_writer().say(outcome.reply, {.code = code, .reason = told});
  outcome.conclusion.reason = reason;
  return outcome;
}

}  // namespace

std::optional<LoginOutcome> identify_registrar(Context& context, chain::Client& client, const ActiveCommand& login) {
  const std::string_view claimed = context.reader.command().login.id.value;
  const auto identified = login.config().identify(claimed, client);
  client.registrar = identified.registrar;
  if (!identified.issuers_without_list.empty()) context.count(telemetry::kLoginsWithoutCrl, {client.listener});
  for (const std::string& issuer : identified.issuers_without_list) {
    if (!context.shared.issuers_without_list.add(client.listener + ' ' + issuer)) continue;
    log::warning(
        client.log_fields(),
        "listener {}: tls.crl has no list from {}, so the revocation of what it issued goes unchecked, as at this "
        "login of {}; add its CRL, or set tls.require_crl",
        client.listener, issuer, client.registrar->id);
  }
  if (client.registrar) return {};

  // A clID that is not listed may be a password in the wrong place.
  const std::string listed(login.config().authenticator.lists(claimed) ? claimed : "");
  log::warning({.registrar = listed, .address = client.peer.address.address.text()},
               "login of {} from {} refused: {}; {}", listed.empty() ? "an unlisted clID" : listed,
               client.peer.address.text(), identified.refusal, client.peer.certificate.text());
  context.count(telemetry::kLogins, {"not_bound"});
  return refusal_of(login, epp::Code::authentication_error, identified.refusal, "not_bound");
}

// A stranger's attempts fail on the certificate before they get here, so they cannot lock a registrar out.
Login::Login(Context& context, chain::Client& client, ActiveCommand& command)
    : context_(context),
      client_(client),
      command_(command),
      began_at_(client.task.now()),
      guess_(reserve_guess(context.shared.ledger, client, command.config())) {}

std::optional<LoginOutcome> Login::advance() {
  std::optional<LoginOutcome> outcome;
  if (step_ == Step::lock) outcome = pass_lock();
  if (step_ == Step::session_cap && !outcome) outcome = pass_session_cap();
  if (step_ == Step::registry) outcome = ask_registry();
  if (outcome) context_.count(telemetry::kLogins, {std::string(outcome->label)});
  return outcome;
}

// Even a password that is known to be right waits its turn, or a burst of guesses would find it whatever the lock.
std::optional<LoginOutcome> Login::pass_lock() {
  using Kind = policy::Reservation::Hold::Kind;
  const policy::Reservation::Hold hold = guess_.hold();
  const core::Time now = client_.task.now();
  waits_for_others_ = hold.kind == Kind::contested;
  if (hold.kind == Kind::held) {
    step_ = Step::session_cap;
    return refuse_unoffered_services();
  }
  if (hold.kind == Kind::refused)
    return refuse(epp::Code::authentication_error, "too many logins from this address failed", "locked");
  if (hold.kind == Kind::unavailable)
    return refuse(epp::Code::failed, "session limits cannot be checked just now", "failed");
  if (now >= began_at_ + policy::Reservation::kLongestWait)
    return refuse(epp::Code::failed, "other logins from this address are still under way", "failed");
  client_.task.wake_by(now + hold.wait);
  return {};
}

std::optional<LoginOutcome> Login::refuse_unoffered_services() {
  const epp::Login& login = command_.reread().login;
  const epp::Services& offer = context_.greeting()->services();
  const auto is_offered = [&](const epp::Field& uri) { return offer.offers(uri.value); };
  if (!login.objects.empty() && std::ranges::none_of(login.objects, is_offered))
    return refuse(epp::Code::unimplemented_object, "the login names no object that the greeting offers", "failed");
  const auto is_wanted = [&](const std::string& each) { return xml::equal_ignoring_case(each, login.language.value); };
  if (login.language.present() && std::ranges::none_of(offer.languages, is_wanted))
    return refuse(epp::Code::unimplemented_option, "the greeting does not offer the login's language", "failed");
  return {};
}

std::optional<LoginOutcome> Login::pass_session_cap() {
  if (!permit_) {
    const CompiledConfig& config = command_.config();
    const config::Registrar& registrar = *client_.registrar;
    const auto own_cap = config.listener(client_.listener)->per_registrar;
    const std::size_t cap = own_cap.value_or(registrar.max_sessions.value_or(config.settings.sessions.per_registrar));
    const std::string key = "registrar:" + registrar.id + (own_cap ? policy::kKeySeparator + client_.listener : "");
    policy::Caps& caps = context_.shared.caps;
    const core::Time deadline = began_at_ + kNewsOfOtherProcess;
    // Asked first, so that no news can come between the refusal and the wait.
    const bool may_get_news = client_.task.now() < deadline && caps.watch_use_elsewhere(key, client_.task);
    permit_ = caps.take(key, registrar.max_sessions == 0 ? 0 : cap, client_.task);
    if (!permit_ && may_get_news) {
      client_.task.wake_by(deadline);
      return {};
    }
  }
  const policy::Permit::State state = permit_ ? permit_->state() : policy::Permit::State::refused;
  if (state == policy::Permit::State::refused)
    return refuse(epp::Code::session_limit, "the registrar has as many sessions as it may", "over_limit");
  if (state == policy::Permit::State::unavailable)
    return refuse(epp::Code::failed, "session limits cannot be checked just now", "failed");
  if (state == policy::Permit::State::granted) step_ = Step::registry;
  return {};
}

std::optional<LoginOutcome> Login::ask_registry() {
  if (!machine_) {
    const auto read_login = [this]() -> const epp::Command& { return command_.reread(); };
    credentials_.emplace(context_.pools, context_.config()->home_of(*client_.registrar, client_.listener),
                         client_.registrar, client_.peer, read_login, client_.task);
    machine_.emplace(context_.pools, credentials_->pool(), *credentials_, credentials_->make_plan(), client_.task);
  }
  if (machine_->is_held() && credentials_->find_in_cache()) {
    link_pools_ = credentials_->open_link_pools(nullptr);
    log::debug(client_.log_fields(), "{} logged in from {}", client_.registrar->id, client_.peer.address.text());
    LoginOutcome outcome{.label = "accepted"};
    outcome.conclusion = command_.reply_writer().say(outcome.reply, {.extensions = credentials_->security_events()});
    return outcome;
  }
  if (!machine_->advance()) return {};
  return conclude();
}

LoginOutcome Login::refuse(epp::Code code, std::string_view reason, std::string_view label) {
  log::warning(client_.log_fields(), "login of {} from {} refused: {}; {}", client_.registrar->id,
               client_.peer.address.text(), reason, client_.peer.certificate.text());
  return refusal_of(command_, code, reason, label);
}

LoginOutcome Login::conclude() {
  const upstream::RequestResult& answer = machine_->answer();
  const bool has_reply = answer.outcome == upstream::Outcome::replied;
  LoginOutcome outcome{
      .backend = answer.backend, .backend_time = answer.backend_time, .delivery = machine_->delivery()};
  if (has_reply) outcome.reply = answer.reply;
  outcome.conclusion =
      has_reply ? upstream::Conclusion::of_reply(answer) : command_.reply_writer().explain(outcome.reply, answer);

  log::Fields fields = answer.backend != nullptr ? answer.backend->shared->log_fields() : log::Fields{};
  fields.registrar = client_.registrar->id;
  fields.address = client_.peer.address.address.text();
  if (machine_->is_accepted()) {
    link_pools_ = credentials_->open_link_pools(&*machine_);
    log::debug(fields, "{} logged in from {}", client_.registrar->id, client_.peer.address.text());
    outcome.label = "accepted";
    return outcome;
  }
  const std::string why =
      has_reply ? "the registry answered " + std::to_string(epp::number_of(answer.code)) : std::string(answer.reason);
  log::warning(fields, "login of {} from {} failed: {}; {}", client_.registrar->id, client_.peer.address.text(),
               outcome.conclusion.unknown ? "its password change got no reply" : why, client_.peer.certificate.text());
  const bool is_wrong = machine_->result() == upstream::LoginResult::bad_credentials;
  outcome.label = is_wrong ? "wrong_password" : "failed";
  guess_.settle(is_wrong ? 1 : 0);
  return outcome;
}

}  // namespace eppgate::session
