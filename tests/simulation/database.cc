#include "tests/simulation/database.h"

#include <fmt/format.h>

#include "tests/simulation/documents.h"

namespace eppgate::simulation {
namespace {

constexpr std::string_view kFirstPassword = "password-0";

}  // namespace

Database::Database(const Scenario& scenario, History& history, const Timeline& timeline, Random& random)
    : scenario_(scenario), history_(history), timeline_(timeline) {
  for (std::size_t registrar = 0; registrar < scenario.registrars; ++registrar) {
    set_password(registrar, std::string(kFirstPassword));
    for (std::size_t count = 2 + random.below(8); count > 0; --count) {
      const PoolId pool = random.one_in(2) && scenario.has_account(registrar, kSecond) ? kSecond : kMain;
      history_.messages.push_back({registrar, pool, std::to_string(history_.messages.size())});
    }
  }
}

void Database::set_password(std::size_t registrar, std::string password) {
  for (History::Password& each : history_.passwords) {
    if (each.registrar == registrar) each.period.until = std::min(each.period.until, timeline_.now());
  }
  history_.passwords.push_back({registrar, {timeline_.now(), kNever}, std::move(password)});
}

void Database::remember_transaction(Arrival& arrival) {
  auto& seen = transactions_[scenario_.accounts_of(arrival.pool())];
  arrival.has_seen_transaction = !arrival.transaction.empty() && !seen.insert(arrival.transaction).second;
}

Database::Answer Database::refuse_login(Arrival& login, Arrival::LoginResult result) const {
  using Refusal = RegistryTraits::Refusal;
  const bool is_full = result == Arrival::LoginResult::full;
  Refusal refusal = is_full ? scenario_.registry.when_full : scenario_.registry.when_password_is_wrong;
  // Only a clear refusal can tell the gateway that it need not ask this pool for messages.
  if (!scenario_.has_account(login.registrar, login.pool())) refusal = Refusal::own_code;
  login.login_result = result;
  login.is_refusal_unclear = refusal >= Refusal::bare_2501;
  login.refused_at = timeline_.now();
  if (refusal == Refusal::own_code) return {.code = is_full ? 2502 : 2200, .hangs_up = is_full};
  const std::string_view why = is_full ? "connection limit reached" : "password mismatch";
  return {.code = refusal == Refusal::hang_up ? 0 : 2501,
          .text = refusal == Refusal::explained_2501 ? why : "",
          .hangs_up = true};
}

Database::Answer Database::log_in(Arrival& login, std::size_t sessions) {
  using Result = Arrival::LoginResult;
  const RegistryTraits& traits = scenario_.registry;
  const PoolId accounts = scenario_.accounts_of(login.pool());
  login.execution = ++executions_;
  std::size_t& wrong_in_a_row = wrong_passwords_[{accounts, login.registrar}];
  const std::string_view password = accounts == kSecond ? kFirstPassword : history_.password_of(login.registrar);
  if (login.password != password || !scenario_.has_account(login.registrar, login.pool())) {
    ++wrong_in_a_row;
    return refuse_login(login, Result::wrong_password);
  }
  if (traits.locks_after > 0 && wrong_in_a_row >= traits.locks_after && accounts != kMirror)
    return refuse_login(login, Result::locked);
  if (traits.session_cap > 0 && sessions >= traits.session_cap) return refuse_login(login, Result::full);
  wrong_in_a_row = 0;
  login.login_result = Result::accepted;
  login.took_effect = true;
  if (!login.new_password.empty()) set_password(login.registrar, login.new_password);
  return {};
}

Database::Answer Database::execute(Arrival& command, Random& random) {
  command.execution = ++executions_;
  switch (command.verb) {
    case Verb::check:
      return check(command, random);
    case Verb::info:
      return {.code = exists(command.pool(), command.names.at(0)) ? 1000 : 2303};
    case Verb::create:
      command.took_effect = !random.one_in(6);
      if (command.took_effect) domains_[command.pool()].emplace(command.names.at(0), timeline_.now());
      return {.code = command.took_effect ? 1000 : 2302};
    default:
      return poll(command);
  }
}

bool Database::exists(PoolId pool, const std::string& name) const {
  const auto& domains = domains_[primary_of(pool)];
  const auto found = domains.find(name);
  return found != domains.end() &&
         (pool != kReplica || timeline_.now() >= found->second + scenario_.registry.replica_lag);
}

Database::Answer Database::check(const Arrival& command, Random& random) const {
  std::vector<Reply::Entry> entries;
  for (const std::string& name : command.names) entries.push_back({name, exists(command.pool(), name)});
  if (command.commands.size() > 1) {
    // No registrar may notice what a registry makes of a merged check.
    std::swap(entries.front(), entries[random.below(entries.size())]);
    if (random.one_in(10)) return {.code = 2005};
    if (random.one_in(10)) entries.pop_back();
  }
  return {.data = write_check_data(entries)};
}

Database::Answer Database::poll(Arrival& command) {
  const Message* oldest = nullptr;
  std::size_t count = 0;
  for (Message& message : history_.messages) {
    if (message.registrar != command.registrar || message.pool != command.pool() || message.acked_at != kNever)
      continue;
    if (message.id == command.message) {
      message.acked_at = timeline_.now();
      command.took_effect = true;
    } else if (count++ == 0) {
      oldest = &message;
    }
  }
  if (command.verb == Verb::ack && !command.took_effect) return {.code = 2303};
  if (oldest == nullptr) return {.code = command.took_effect ? 1000 : 1300};
  if (command.took_effect) return {.data = fmt::format(R"(<msgQ count="{}" id="{}"/>)", count, command.message)};
  return {.code = 1301,
          .data = fmt::format(
              R"(<msgQ count="{0}" id="{1}"><qDate>2030-01-01T00:00:{1:0>2}Z</qDate><msg>News</msg></msgQ>)", count,
              oldest->id)};
}

}  // namespace eppgate::simulation
