#include <tuple>

#include "tests/simulation/oracle.h"

namespace eppgate::simulation {
namespace {

using Logins = std::vector<const Arrival*>;

constexpr std::size_t kMostWrongTries = 3;
constexpr Duration kFirstPasswordStop = 5min;

bool has_wrong_password(const Arrival* login) { return login->login_result == Arrival::LoginResult::wrong_password; }

// A refusal that the gateway never got cannot count.
bool was_heard(const Arrival* login) { return !login->met_fault(); }

// It left at most a second after a registry accepted its password, and before any had refused it since.
bool follows_acceptance(const Logins& logins, const Arrival& login) {
  Time accepted_at;
  Time refused_at;
  for (const Arrival* other : logins) {
    if (other->registrar != login.registrar || other->pool() != login.pool()) continue;
    if (other->took_effect && other->life.until <= login.life.from) accepted_at = other->life.until;
    if (other->commands.empty() && other->refused_at + kSlack < login.life.from) refused_at = other->refused_at;
  }
  return accepted_at > refused_at && login.life.from <= accepted_at + 1s + kSlack;
}

void judge_wrong_passwords(const Run& run, const Logins& logins, Verdict& verdict) {
  struct Tries {
    std::size_t count = 0;
    Time first_at;
    std::array<Time, kPools.size()> plainly_refused_at{kNever, kNever, kNever, kNever};
  };
  std::map<std::tuple<std::size_t, PoolId, std::size_t, std::string_view>, Tries> by_password;
  for (const Arrival* login : logins) {
    if (!has_wrong_password(login) || !was_heard(login)) continue;
    if (!login->commands.empty()) {
      const Command& command = *login->commands.front();
      const auto tries = std::ranges::count_if(
          command.arrivals, [](const Arrival* each) { return has_wrong_password(each) && was_heard(each); });
      verdict.require(static_cast<std::size_t>(tries) <= kMostWrongTries * command.sends,
                      "10: a client's login becomes at most three with a wrong password", command);
      continue;
    }
    Tries& tries =
        by_password[{login->link->process, run.scenario.accounts_of(login->pool()), login->registrar, login->password}];
    if (tries.count > 0 && login->life.from >= tries.first_at + kFirstPasswordStop) tries = {};
    if (tries.count == 0) tries.first_at = login->life.from;
    // Within a second of an acceptance, any number of links log in together, and count as one try.
    if (tries.count == 0 || !follows_acceptance(logins, *login)) ++tries.count;
    verdict.require(tries.count <= kMostWrongTries, "10: the gateway replays a wrong password at most three times",
                    *login);
    Time& refused_at = tries.plainly_refused_at[login->pool()];
    verdict.require(login->life.from <= refused_at + kSlack, "10: a password that was plainly refused is not replayed",
                    *login);
    if (!login->is_refusal_unclear) refused_at = std::min(refused_at, login->refused_at);
  }
}

void judge_known_cap(const Run& run, const Logins& logins, Verdict& verdict) {
  for (const Arrival* login : logins) {
    const auto sessions = std::ranges::count_if(logins, [&](const Arrival* other) {
      const Link& link = *other->link;
      return other->took_effect && other->registrar == login->registrar && other->pool() == login->pool() &&
             other->life.until <= login->life.from && std::min(link.life.until, link.forgotten_at) > login->life.from;
    });
    verdict.require(static_cast<std::size_t>(sessions) < run.scenario.registry.session_cap,
                    "10: the gateway keeps within a cap that it knows", *login);
  }
}

// Of one registrar at one pool.
void judge_backoff(const Run& run, const Logins& logins, Verdict& verdict) {
  const Scenario& scenario = run.scenario;
  const PoolId pool = logins.front()->pool();
  std::size_t servers = 0;
  for (const Settings& settings : scenario.settings) servers = std::max(servers, settings.pools[pool].servers);
  const std::size_t processes = run.history.processes.size();
  std::size_t refused_as_full = 0;
  std::size_t failed_in_outage = 0;
  for (const Arrival* login : logins) {
    // Each client that is one too many hears that from the registry.
    if (login->login_result == Arrival::LoginResult::full && login->commands.empty()) {
      const auto rounds = 10 * processes + static_cast<std::size_t>((login->life.from - kStart) / 4s);
      verdict.require(++refused_as_full <= rounds * servers, "10: a full registry is not asked again and again",
                      *login);
    }
    const auto is_within_bound = [&](const Event& outage) {
      if (!outage.period.covers(login->life)) return true;
      // Logins that were under way together, the first five waits, and then one round in five seconds.
      const auto rounds = (scenario.clients.size() + 3 + 5) * processes +
                          static_cast<std::size_t>((login->life.from - outage.period.from) / 5s);
      return ++failed_in_outage <= rounds * servers;
    };
    verdict.require(!run.has_event(Event::Kind::login_outage, pool, std::not_fn(is_within_bound)),
                    "10: logins that fail everywhere back off", *login);
  }
}

}  // namespace

void judge_logins(const Run& run, Verdict& verdict) {
  Logins logins;
  std::map<std::pair<PoolId, std::size_t>, Logins> by_account;
  for (const Arrival& frame : run.history.arrivals) {
    if (frame.verb != Verb::login) continue;
    logins.push_back(&frame);
    by_account[{frame.pool(), frame.registrar}].push_back(&frame);
  }
  judge_wrong_passwords(run, logins, verdict);
  for (const auto& [account, its_logins] : by_account) {
    if (run.scenario.known_cap != Scenario::KnownCap::no) judge_known_cap(run, its_logins, verdict);
    judge_backoff(run, its_logins, verdict);
  }
}

}  // namespace eppgate::simulation
