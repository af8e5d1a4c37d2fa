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
  const auto account = ledger.book(std::string(kLoginLock)).account(key);
  ledger.adopt(account, allowance, client.task.scheduler());
  return {ledger, account, allowance, 1, true, client.task};
}

}  // namespace

// A stranger's attempts fail on the certificate before they get here, so they cannot lock a registrar out.
Login::Login(Context& context, chain::Client& client, Slot& slot)
    : context_(context),
      client_(client),
      slot_(slot),
      guess_(reserve_guess(context.shared.ledger, client, *slot.config)),
      began_at_(client.task.now()) {}

// Even a password that is known to be right waits its turn, or a burst of guesses would find it whatever the lock.
bool Login::pass_lock() {
  using Kind = policy::Reservation::Hold::Kind;
  const policy::Reservation::Hold answer = guess_.hold();
  const core::Time now = client_.task.now();
  waits_for_others_ = answer.kind == Kind::contested;
  if (answer.kind == Kind::refused) {
    refuse(epp::Code::authentication_error, "too many logins from this address failed", "locked");
  } else if (answer.kind == Kind::unavailable) {
    refuse(epp::Code::failed, "session limits cannot be checked just now", "failed");
  } else if (answer.kind != Kind::held && now >= began_at_ + policy::Reservation::kLongestWait) {
    refuse(epp::Code::failed, "other logins from this address are still under way", "failed");
  } else if (answer.kind != Kind::held) {
    client_.task.wake_by(now + answer.wait);
  }
  has_passed_lock_ = answer.kind == Kind::held;
  return has_passed_lock_;
}

bool Login::refuse(epp::Code code, std::string_view reason, std::string_view result) {
  log::warning(client_.log_fields(), "login of {} from {} refused: {}; {}", client_.registrar->id,
               client_.peer.address.text(), reason, client_.peer.certificate.text());
  count(result);
  slot_.conclusion = context_.writer_for(slot_).say(
      slot_.reply, {.code = code, .reason = code == epp::Code::authentication_error ? "" : reason});
  slot_.conclusion.reason = reason;
  is_refused_ = true;
  return true;
}

void Login::count(std::string_view result) {
  slot_.login_result = result;
  context_.count(telemetry::kLogins, {std::string(result)});
}

bool Login::advance(const epp::Command& login) {
  const CompiledConfig& config = *slot_.config;
  const config::Registrar& registrar = *client_.registrar;
  if (!has_passed_lock_ && !pass_lock()) return is_refused_;
  if (!permit) {
    const epp::Services& offer = context_.greeting()->services();
    if (!login.login.objects.empty() &&
        std::ranges::none_of(login.login.objects, [&](const epp::Field& uri) { return offer.offers(uri.value); })) {
      return refuse(epp::Code::unimplemented_object, "the login names no object that the greeting offers", "failed");
    }
    const auto is_wanted = [&](const std::string& language) {
      return xml::equal_ignoring_case(language, login.login.language.value);
    };
    if (login.login.language.present() && std::ranges::none_of(offer.languages, is_wanted))
      return refuse(epp::Code::unimplemented_option, "the greeting does not offer the login's language", "failed");
    const auto own_cap = config.listener(client_.listener)->per_registrar;
    const std::size_t cap = own_cap.value_or(registrar.max_sessions.value_or(config.settings.sessions.per_registrar));
    const std::string key = "registrar:" + registrar.id + (own_cap ? policy::kKeySeparator + client_.listener : "");
    permit = context_.shared.caps.take(key, registrar.max_sessions == 0 ? 0 : cap, client_.task);
    const core::Time now = client_.task.now();
    if (!permit && context_.shared.caps.is_used_elsewhere(key) && now < began_at_ + kNewsOfOtherProcess) {
      client_.task.wake_by(now + kNewsOfOtherProcess / 10);
      return false;
    }
  }
  switch (permit ? permit->state() : policy::Permit::State::refused) {
    case policy::Permit::State::pending:
      return false;
    case policy::Permit::State::refused:
      return refuse(epp::Code::session_limit, "the registrar has as many sessions as it may", "over_limit");
    case policy::Permit::State::unavailable:
      return refuse(epp::Code::failed, "session limits cannot be checked just now", "failed");
    case policy::Permit::State::granted:
      break;
  }
  if (!attempt_) {
    const auto read_login = [this]() -> const epp::Command& { return context_.reader.command(); };
    credentials_.emplace(context_.pools, context_.config()->home_of(registrar, client_.listener), client_.registrar,
                         client_.peer, read_login, client_.task);
    attempt_.emplace(context_.pools, credentials_->pool(), *credentials_, credentials_->make_plan(), client_.task);
  }
  if (attempt_->is_held() && credentials_->find_in_cache()) {
    link_pools = credentials_->open_link_pools(nullptr);
    slot_.conclusion = context_.writer_for(slot_).say(slot_.reply, {.extensions = credentials_->security_events()});
    count("accepted");
    return true;
  }
  return attempt_->advance() && conclude();
}

bool Login::conclude() {
  const upstream::RequestResult& result = attempt_->answer();
  if (result.outcome == upstream::Outcome::replied) {
    slot_.reply = result.reply;
    slot_.conclusion = upstream::Conclusion::of_reply(result);
  } else {
    slot_.conclusion = context_.writer_for(slot_).explain(slot_.reply, result);
  }
  slot_.login_backend = result.backend;
  slot_.backend_time = result.backend_time;
  if (attempt_->is_accepted()) link_pools = credentials_->open_link_pools(&*attempt_);
  const bool wrong = attempt_->result() == upstream::LoginResult::bad_credentials;
  log::Fields fields = result.backend != nullptr ? result.backend->shared->log_fields() : log::Fields{};
  fields.registrar = client_.registrar->id;
  fields.address = client_.peer.address.address.text();
  if (link_pools) {
    log::debug(fields, "{} logged in from {}", client_.registrar->id, client_.peer.address.text());
    count("accepted");
    return true;
  }
  const std::string why = result.outcome == upstream::Outcome::replied
                              ? "the registry answered " + std::to_string(epp::number_of(result.code))
                              : std::string(result.reason);
  log::warning(fields, "login of {} from {} failed: {}; {}", client_.registrar->id, client_.peer.address.text(),
               slot_.conclusion.unknown ? "its password change got no reply" : why, client_.peer.certificate.text());
  count(wrong ? "wrong_password" : "failed");
  guess_.settle(wrong ? 1 : 0);
  return true;
}

}  // namespace eppgate::session
