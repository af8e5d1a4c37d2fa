#include "gateway/server/admin/control.h"

#include <algorithm>
#include <utility>

#include <nlohmann/json.hpp>

#include "gateway/epp/time.h"
#include "gateway/server/gateway.h"
#include "gateway/telemetry/families.h"
#include "gateway/telemetry/log.h"

namespace eppgate::server {
namespace {

using namespace std::chrono_literals;
using Json = nlohmann::ordered_json;

constexpr std::size_t kMaxRows = 1000;

struct Call {
  Gateway& gateway;
  std::vector<std::string> arguments;
  std::weak_ptr<RequestServer::Caller> caller;

  static std::string line_of(const Json& answer) {
    return answer.dump(-1, ' ', false, Json::error_handler_t::replace) + '\n';
  }

  void finish(const Json& answer) const {
    if (const auto waiting = caller.lock()) waiting->finish(line_of(answer));
  }

  void succeed(Json result) const { finish({{"ok", true}, {"result", std::move(result)}}); }
  void say(const std::string& message) const { succeed({{"message", message}}); }
  void fail(const std::string& error) const { finish({{"ok", false}, {"error", error}}); }
  void misuse(const std::string& error) const { finish({{"ok", false}, {"error", error}, {"usage", true}}); }

  [[nodiscard]] core::Scheduler& clock() const { return gateway.loop().scheduler(); }
};

std::int64_t seconds_in(core::Duration duration) {
  return std::chrono::duration_cast<std::chrono::seconds>(duration).count();
}

std::int64_t sum_of(const telemetry::Totals& totals, const telemetry::Family& family,
                    const telemetry::Labels& labels = {}) {
  std::int64_t sum = 0;
  if (!totals.contains(&family)) return sum;
  for (const auto& [own, values] : totals.at(&family)) sum += labels.empty() || own == labels ? values[0] : 0;
  return sum;
}

// Runs `job` on every worker, and then `then` on the main loop with all the rows that they added.
void gather(const Call& call, const std::function<void(Worker&, Json& rows)>& job,
            const std::function<void(Json)>& then) {
  struct Gathering {
    Json rows = Json::array();
    std::size_t missing = 0;
  };
  const auto gathering = std::make_shared<Gathering>();
  gathering->missing = call.gateway.workers().size();
  for (const auto& each : call.gateway.workers()) {
    each->post([=, mailbox = call.clock().mailbox()](Worker& worker) {
      Json rows = Json::array();
      job(worker, rows);
      mailbox->post([gathering, then, rows] {
        gathering->rows.insert(gathering->rows.end(), rows.begin(), rows.end());
        if (--gathering->missing == 0) then(std::move(gathering->rows));
      });
    });
  }
}

void wake_channels_then_say(const Call& call, const std::string& what) {
  log::info("ctl: {}", what);
  gather(
      call, [](Worker& worker, Json&) { worker.pools().wake_channels(); },
      [call, what](const Json&) { call.say(what); });
}

void status(const Call& call) {
  const Gateway& gateway = call.gateway;
  const telemetry::Totals totals = gateway.totals();
  const std::string why = gateway.unreadiness();
  Json listening = Json::object();
  for (const auto* socket : gateway.sockets().of(Sockets::Socket::Purpose::registrars))
    listening[socket->listener].push_back(socket->address);
  Json result{{"version", gateway.version()},
              {"pid", getpid()},
              {"ready", why.empty()},
              {"state", why.empty() ? "ready" : why},
              {"started_at", epp::format_time(gateway.started_at())},
              {"revision", gateway.revision()},
              {"workers", gateway.workers().size()},
              {"listeners", listening},
              {"connections", sum_of(totals, telemetry::kConnections)},
              {"sessions", sum_of(totals, telemetry::kSessions)},
              {"commands", sum_of(totals, telemetry::kCommands)}};
  if (gateway.fleet() != nullptr) result["redis"] = gateway.fleet()->ready() ? "up" : "down";
  call.succeed(result);
}

void sessions(const Call& call) {
  const auto list = [wanted = call.arguments](Worker& worker, Json& rows) {
    worker.for_each_session([&](const session::Session& session) {
      const upstream::ChannelSet* channels = session.channels();
      if (!wanted.empty() && (channels == nullptr || session.registrar->id != wanted[0])) return;
      const upstream::Channel* home = channels != nullptr ? &channels->home() : nullptr;
      const bool has_link = home != nullptr && home->is_dedicated() && !home->links().empty();
      rows.push_back({{"id", session.id},
                      {"registrar", channels != nullptr ? Json(session.registrar->id) : Json()},
                      {"address", session.peer.address.address.text()},
                      {"port", session.peer.address.port},
                      {"listener", session.listener},
                      {"pool", home != nullptr ? Json(home->pool().pool().name()) : Json()},
                      {"backend", has_link ? Json(home->links().back()->backend().shared->name) : Json()},
                      {"commands", session.commands},
                      {"owed", session.owed()},
                      {"age_seconds", seconds_in(session.now() - session.connected_at())},
                      {"idle_seconds", seconds_in(session.now() - session.active_at())}});
    });
  };
  gather(call, list, [call](Json rows) {
    std::sort(rows.begin(), rows.end(), [](const Json& a, const Json& b) { return a["id"] < b["id"]; });
    call.succeed(std::move(rows));
  });
}

const char* name_of(upstream::BackendHealth::State state) {
  static constexpr auto kNames = std::to_array<const char*>({"unknown", "up", "down"});
  return kNames.at(static_cast<std::size_t>(state));
}

Json addresses_of(const upstream::BackendGroup& group, core::Time now) {
  Json rows = Json::array();
  for (const auto& backend : group.members()) {
    if (!backend->address) continue;
    rows.push_back({{"address", backend->address_text()},
                    {"health", name_of(backend->health.report(now).state)},
                    {"drained", backend->drained.load()},
                    {"links", backend->links.load()}});
  }
  return rows;
}

void backends(const Call& call) {
  const telemetry::Totals totals = call.gateway.totals();
  const core::Time now = call.clock().now();
  Json rows = Json::array();
  for (const auto& pool : call.gateway.snapshot()->rules->topology->pools()) {
    for (std::size_t i = 0; i < pool->groups.size(); ++i) {
      const upstream::BackendGroup& group = *pool->groups[i];
      const telemetry::Labels labels{pool->name(), group.name};
      const upstream::BackendHealth::Report health = group.report(now);
      const bool is_out = !health.reason.empty();
      const core::WallTime since = call.clock().wall() - (now - health.since);
      rows.push_back({{"pool", pool->name()},
                      {"backend", group.name},
                      {"health", name_of(health.state)},
                      {"drained", group.is_drained()},
                      {"paused", pool->paused(now)},
                      {"weight", pool->settings.backends[i].weight},
                      {"backup", pool->settings.backends[i].backup},
                      {"links", sum_of(totals, telemetry::kBackendLinks, labels)},
                      {"in_flight", sum_of(totals, telemetry::kBackendInFlight, labels)},
                      {"faults", sum_of(totals, telemetry::kBackendFaults, labels)},
                      {"since", is_out ? Json(epp::format_time(since)) : Json()},
                      {"reason", is_out ? Json(health.reason) : Json()},
                      {"addresses", addresses_of(group, now)}});
    }
  }
  call.succeed(rows);
}

std::string printable_key(const policy::Account& account) {
  std::string key = account.key;
  std::ranges::replace(key, policy::kKeySeparator, ' ');
  return key;
}

// Empty would mean everyone.
bool has_subject(const Call& call) {
  if (call.arguments[0].empty()) call.misuse("the subject must not be empty");
  return !call.arguments[0].empty();
}

void quota(const Call& call) {
  if (!has_subject(call)) return;
  Json rows = Json::array();
  for (const auto& account : call.gateway.shared().ledger.accounts_of(call.arguments[0])) {
    std::unique_lock lock(account->lease.mutex);
    const std::int64_t in_fleet = account->lease.fleet_used - account->lease.tokens;
    lock.unlock();
    const auto usage = account->usage(call.clock());
    const std::int64_t here = usage ? usage->second : 0;
    const bool is_blocked = account->is_blocked(call.clock().wall());
    const bool is_untouched_lock = account->limit.starts_with('(') && here == 0 && in_fleet == 0;
    if ((!is_blocked && (!usage || is_untouched_lock)) || rows.size() == kMaxRows) continue;
    rows.push_back({{"name", account->limit},
                    {"key", printable_key(*account)},
                    {"allowance", usage ? Json(usage->first.text()) : Json()},
                    {"used", here},
                    {"limit", usage ? Json(usage->first.limit) : Json()},
                    {"blocked_until", is_blocked ? Json(epp::format_time(account->blocked_until())) : Json()}});
    if (call.gateway.fleet() != nullptr) rows.back()["fleet_used"] = std::max(in_fleet, here);
  }
  call.succeed(rows);
}

void blocked(const Call& call) {
  Json rows = Json::array();
  for (const auto& account : call.gateway.shared().ledger.accounts_of({})) {
    if (!account->is_blocked(call.clock().wall()) || rows.size() == kMaxRows) continue;
    rows.push_back({{"name", account->limit},
                    {"key", printable_key(*account)},
                    {"blocked_until", epp::format_time(account->blocked_until())}});
  }
  call.succeed(rows);
}

void reset(const Call& call) {
  if (!has_subject(call)) return;
  policy::Ledger& ledger = call.gateway.shared().ledger;
  const std::string limit = call.arguments.size() > 1 ? call.arguments[1] : "";
  const std::vector<std::string> limits = ledger.limits();
  if (!limit.empty() && std::ranges::count(limits, limit) == 0) {
    const std::vector<std::string_view> names(limits.begin(), limits.end());
    return call.fail("there is no limit '" + limit + "'" + config::suggestion(limit, names));
  }
  if (const policy::Fleet* fleet = call.gateway.fleet(); fleet != nullptr && !fleet->ready())
    return call.fail("Redis is down, and would bring the counts back; try again once it is up");
  const std::size_t count = ledger.reset(call.arguments[0], limit, call.clock().wall());
  log::info("ctl: reset {} counts of {}", count, call.arguments[0]);
  call.succeed({{"reset", count}});
}

void unblock(const Call& call) {
  if (!has_subject(call)) return;
  session::SharedState& shared = call.gateway.shared();
  const std::size_t lifted = shared.ledger.lift_blocks(call.arguments[0], call.clock().wall());
  shared.accounts.lift_suspensions(call.arguments[0]);
  log::info("ctl: lifted {} blocks of {}", lifted, call.arguments[0]);
  call.succeed({{"lifted", lifted}});
}

void kick(const Call& call) {
  const auto end_matching = [who = call.arguments[0]](Worker& worker, Json& rows) {
    worker.for_each_session([&](session::Session& session) {
      if (std::to_string(session.id) != who &&
          (session.channels() == nullptr || "registrar=" + session.registrar->id != who))
        return;
      session.end("kicked", "an operator has ended this session");
      rows.push_back(session.id);
    });
  };
  gather(call, end_matching, [call](const Json& rows) {
    log::info("ctl: kicked {} sessions for {}", rows.size(), call.arguments[0]);
    rows.empty() ? call.fail("there is no such session; give an id from eppgate ctl sessions, or registrar=ID")
                 : call.succeed({{"kicked", rows.size()}});
  });
}

// "address" or "pool/address".
void set_drained(const Call& call, bool drained) {
  bool found = false;
  for (const auto& pool : call.gateway.snapshot()->rules->topology->pools()) {
    const std::string prefix = pool->name() + '/';
    const std::string target = call.arguments[0].substr(call.arguments[0].starts_with(prefix) ? prefix.size() : 0);
    for (const auto& group : pool->groups) {
      if (!group->answers_to(target)) continue;
      if (!drained && target != group->name && group->drained_targets().contains(group->name))
        return call.fail("all of " + group->name + " is drained; resume that");
      group->set_drained(target, drained);
      found = true;
    }
  }
  if (!found && call.gateway.snapshot()->rules->topology->find(call.arguments[0]) != nullptr)
    return call.fail("'" + call.arguments[0] + "' is a pool; drain takes a backend, and pause a pool");
  if (!found)
    return call.fail("there is no backend or pool '" + call.arguments[0] + "'; eppgate ctl backends lists them");
  wake_channels_then_say(call, call.arguments[0] + (drained ? " is draining" : " takes commands again"));
}

void pause(const Call& call) {
  const upstream::Pool* pool = call.gateway.snapshot()->rules->topology->find(call.arguments[0]);
  if (pool == nullptr) return call.fail("there is no pool '" + call.arguments[0] + "'");
  const core::Duration time = call.arguments.size() > 1 ? config::parse_duration(call.arguments[1]).value_or(0s) : 30s;
  if (time <= 0s || time > 1h) return call.misuse("a pause lasts up to 1h, written as in 45s or 2m");
  pool->state->paused_until = call.clock().now() + time;
  wake_channels_then_say(call, pool->name() + " is paused for up to " + config::text_of(time));
}

void resume(const Call& call) {
  const upstream::Pool* pool = call.gateway.snapshot()->rules->topology->find(call.arguments[0]);
  if (pool == nullptr) return set_drained(call, false);
  const bool was_paused = pool->paused(call.clock().now());
  // A little in the past, since each worker's idea of now is that of its latest event.
  pool->state->paused_until = std::min(pool->state->paused_until.load(), call.clock().now() - 100ms);
  wake_channels_then_say(call, pool->name() + (was_paused ? " is no longer paused" : " was not paused"));
}

void follow(const Call& call) {
  telemetry::AuditLog& audit = call.gateway.shared().audit;
  const std::uint64_t follower =
      audit.follow(call.arguments[0], [mailbox = call.clock().mailbox(), caller = call.caller](std::string_view line) {
        mailbox->post([caller, copy = std::string(line)] {
          if (const auto listening = caller.lock()) listening->write(copy);
        });
      });
  const auto caller = call.caller.lock();
  caller->attachment = std::shared_ptr<void>(&audit, [follower](telemetry::AuditLog* log) { log->unfollow(follower); });
  caller->write(Call::line_of({{"ok", true}, {"result", "following " + call.arguments[0]}}));
}

void reload(const Call& call) {
  call.gateway.reload([call](const std::string& error) {
    error.empty()
        ? call.succeed({{"revision", call.gateway.revision()}, {"warnings", call.gateway.snapshot()->warnings}})
        : call.fail("reload refused, and nothing has changed: " + error);
  });
}

void upgrade(const Call& call) {
  call.gateway.upgrade([call](const std::string& error) {
    error.empty() ? call.say("a new process has taken over, and the old one is draining") : call.fail(error);
  });
}

void reopen(const Call& call) {
  call.gateway.reopen_audit_log();
  call.say("the audit log is reopened");
}

struct ControlVerb {
  std::string_view name;
  std::size_t least;
  std::size_t most;
  void (*run)(const Call&);
  bool changes_holds = false;
};

constexpr auto kVerbs = std::to_array<ControlVerb>({
    {"status", 0, 0, status},
    {"sessions", 0, 1, sessions},
    {"backends", 0, 0, backends},
    {"quota", 1, 1, quota},
    {"blocked", 0, 0, blocked},
    {"unblock", 1, 1, unblock},
    {"reset", 1, 2, reset},
    {"kick", 1, 1, kick},
    {"drain", 1, 1, [](const Call& call) { set_drained(call, true); }, true},
    {"pause", 1, 2, pause, true},
    {"resume", 1, 1, resume, true},
    {"follow", 1, 1, follow},
    {"reload", 0, 0, reload},
    {"upgrade", 0, 0, upgrade},
    {"reopen", 0, 0, reopen},
});

void serve(Call call, std::string_view request) {
  const Json words = Json::parse(request, nullptr, false);
  if (!words.is_array() || words.empty() ||
      !std::all_of(words.begin(), words.end(), [](const Json& word) { return word.is_string(); })) {
    return call.fail("a request is a JSON array of words");
  }
  const auto name = words[0].get<std::string>();
  call.arguments.assign(words.begin() + 1, words.end());
  const auto* verb = std::ranges::find(kVerbs, name, &ControlVerb::name);
  if (verb == kVerbs.end()) {
    std::vector<std::string_view> names;
    std::ranges::transform(kVerbs, std::back_inserter(names), &ControlVerb::name);
    return call.misuse("unknown verb '" + name + "'" + config::suggestion(name, names));
  }
  if (call.arguments.size() < verb->least || call.arguments.size() > verb->most)
    return call.misuse("wrong number of arguments for " + name + "; see eppgate ctl --help");
  if (verb->changes_holds && call.gateway.is_being_replaced())
    return call.fail("a new process is starting, and would not hear of this; try again once it has taken over");
  try {
    verb->run(call);
  } catch (const std::system_error& error) {
    call.fail(error.what());
  }
}

}  // namespace

Control::Control(Gateway& gateway)
    : server_(gateway.loop(), "\n",
              [&gateway](std::string_view request, const auto& caller) { serve({gateway, {}, caller}, request); }) {}

}  // namespace eppgate::server
