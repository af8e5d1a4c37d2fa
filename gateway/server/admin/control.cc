#include "gateway/server/admin/control.h"

#include <algorithm>
#include <utility>

#include "gateway/mirror/mirrors.h"
#include "gateway/policy/fleet/fleet.h"
#include "gateway/server/admin/mirror_view.h"
#include "gateway/server/admin/views.h"
#include "gateway/server/gateway.h"
#include "gateway/server/lifecycle/lifecycle.h"
#include "gateway/server/mirror_worker.h"
#include "gateway/server/worker.h"
#include "gateway/server/workers.h"
#include "gateway/telemetry/log.h"

namespace eppgate::server {
namespace {

using namespace std::chrono_literals;

struct Call {
  Gateway& gateway;
  std::vector<std::string> arguments;
  ControlAnswered finish;

  void succeed(Json result) const { finish({{"ok", true}, {"result", std::move(result)}}); }
  void say(const std::string& message) const { succeed({{"message", message}}); }
  void fail(const std::string& error) const { finish({{"ok", false}, {"error", error}}); }
  void misuse(const std::string& error) const { finish({{"ok", false}, {"error", error}, {"usage", true}}); }

  [[nodiscard]] core::Scheduler& clock() const { return gateway.loop().scheduler(); }
};

std::int64_t seconds_in(core::Duration duration) {
  return std::chrono::duration_cast<std::chrono::seconds>(duration).count();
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
  call.gateway.workers().post_to_all([=, mailbox = call.clock().mailbox()](Worker& worker) {
    Json rows = Json::array();
    job(worker, rows);
    mailbox->post([gathering, then, rows] {
      gathering->rows.insert(gathering->rows.end(), rows.begin(), rows.end());
      if (--gathering->missing == 0) then(std::move(gathering->rows));
    });
  });
}

void wake_link_pools_then_say(const Call& call, const std::string& what, const config::Warnings& warnings = {}) {
  log::info("ctl: {}", what);
  Json result{{"message", what}};
  if (!warnings.empty()) result["warnings"] = warnings;
  if (MirrorWorker* worker = call.gateway.mirror_worker())
    worker->post([](mirror::Mirrors& mirrors) { mirrors.pools().wake_link_pools(); });
  gather(
      call, [](Worker& worker, Json&) { worker.pools().wake_link_pools(); },
      [call, result](const Json&) { call.succeed(result); });
}

void sessions(const Call& call) {
  const auto list = [wanted = call.arguments](Worker& worker, Json& rows) {
    worker.for_each_session([&](const session::Session& session) {
      const upstream::LinkPoolSet* link_pools = session.link_pools();
      if (!wanted.empty() && (link_pools == nullptr || session.registrar->id != wanted[0])) return;
      const upstream::Backend* backend = link_pools != nullptr ? link_pools->home_backend() : nullptr;
      rows.push_back({{"id", session.id},
                      {"registrar", link_pools != nullptr ? Json(session.registrar->id) : Json()},
                      {"address", session.peer.address.address.text()},
                      {"port", session.peer.address.port},
                      {"listener", session.listener},
                      {"pool", link_pools != nullptr ? Json(link_pools->home().name()) : Json()},
                      {"backend", backend != nullptr ? Json(backend->name) : Json()},
                      {"commands", session.commands},
                      {"owed", session.owed()},
                      {"age_seconds", seconds_in(session.now() - session.connected_at())},
                      {"idle_seconds", seconds_in(session.now() - session.active_at())},
                      {"pid", getpid()}});
    });
  };
  gather(call, list, [call](Json rows) {
    std::sort(rows.begin(), rows.end(), [](const Json& a, const Json& b) { return a["id"] < b["id"]; });
    call.succeed(std::move(rows));
  });
}

// Empty would mean everyone.
bool has_subject(const Call& call) {
  if (call.arguments[0].empty()) call.misuse("the subject must not be empty");
  return !call.arguments[0].empty();
}

// "subject", "limit" or "limit=name".
void quota(const Call& call) {
  if (!has_subject(call)) return;
  constexpr std::string_view kPrefix = "limit=";
  const std::string& word = call.arguments[0];
  const std::string name = word.substr(word.starts_with(kPrefix) ? kPrefix.size() : 0);
  const auto snapshot = call.gateway.snapshot();
  std::vector<std::string_view> filters;
  for (const chain::Step& step : snapshot->config->chain.steps()) filters.push_back(step.name);
  filters.erase(std::unique(filters.begin(), filters.end()), filters.end());  // a limit may be two steps
  const bool is_filter = std::ranges::count(filters, name) != 0;
  Json rows = view_quota_of_subject(call.gateway, word, call.clock());
  if (rows.empty() && is_filter) rows = view_quota_of_limit(call.gateway, name, call.clock());
  if (rows.empty() && !is_filter && name != word)
    return call.fail("there is no limit '" + name + "'" + config::suggestion(name, filters));
  call.succeed(rows);
}

void history(const Call& call) {
  call.succeed(view_history(call.gateway, call.arguments.empty() ? "" : call.arguments[0]));
}

void reset(const Call& call) {
  if (!has_subject(call)) return;
  policy::QuotaStore& quota_store = call.gateway.shared().ledger;
  const std::string limit = call.arguments.size() > 1 ? call.arguments[1] : "";
  const std::vector<std::string> limits = quota_store.limits();
  if (!limit.empty() && std::ranges::count(limits, limit) == 0) {
    const std::vector<std::string_view> names(limits.begin(), limits.end());
    return call.fail("there is no limit '" + limit + "'" + config::suggestion(limit, names));
  }
  if (const policy::Fleet* fleet = call.gateway.fleet(); fleet != nullptr && !fleet->ready())
    return call.fail("Redis is down, and would bring the counts back; try again once it is up");
  const std::size_t count = quota_store.reset(call.arguments[0], limit, call.clock().wall());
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
          (session.link_pools() == nullptr || "registrar=" + session.registrar->id != who))
        return;
      session.end(session::CloseReason::kicked);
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
  config::Warnings warnings;
  for (const auto& pool : call.gateway.snapshot()->config->topology->pools()) {
    const std::string prefix = pool->name() + '/';
    const std::string target = call.arguments[0].substr(call.arguments[0].starts_with(prefix) ? prefix.size() : 0);
    for (const auto& group : pool->groups) {
      if (!group->answers_to(target)) continue;
      if (!drained && target != group->name && group->drained_targets().contains(group->name))
        return call.fail("all of " + group->name + " is drained; resume that");
      group->set_drained(target, drained);
      found = true;
      if (!drained || pool->has_backend_up()) continue;
      warnings.push_back("the pool " + pool->name() + " now has no backend that is up and not drained" +
                         (pool->is_mirror()    ? ", so it gets no copies; to hold them instead, use pause"
                          : pool->is_replica() ? ", so its queries go to its primary"
                                               : ", so its commands will fail; to hold them instead, use pause"));
      log::warning({.pool = pool->name(), .backend = group->name}, "ctl: {}", warnings.back());
    }
  }
  if (!found && call.gateway.snapshot()->config->topology->find(call.arguments[0]) != nullptr)
    return call.fail("'" + call.arguments[0] + "' is a pool; drain takes a backend, and pause a pool");
  if (!found)
    return call.fail("there is no backend or pool '" + call.arguments[0] + "'; eppgate ctl backends lists them");
  wake_link_pools_then_say(call, call.arguments[0] + (drained ? " is draining" : " takes commands again"), warnings);
}

void pause(const Call& call) {
  const upstream::Pool* pool = call.gateway.snapshot()->config->topology->find(call.arguments[0]);
  if (pool == nullptr) return call.fail("there is no pool '" + call.arguments[0] + "'");
  const core::Duration time = call.arguments.size() > 1 ? config::parse_duration(call.arguments[1]).value_or(0s) : 30s;
  if (time <= 0s || time > 1h) return call.misuse("a pause lasts up to 1h, written as in 45s or 2m");
  pool->state->paused_until = call.clock().now() + time;
  wake_link_pools_then_say(call, pool->name() + " is paused for up to " + config::text_of(time));
}

void resume(const Call& call) {
  const upstream::Pool* pool = call.gateway.snapshot()->config->topology->find(call.arguments[0]);
  if (pool == nullptr) return set_drained(call, false);
  const bool was_paused = pool->paused(call.clock().now());
  // A little in the past, since each worker's idea of now is that of its latest event.
  pool->state->paused_until = std::min(pool->state->paused_until.load(), call.clock().now() - 100ms);
  wake_link_pools_then_say(call, pool->name() + (was_paused ? " is no longer paused" : " was not paused"));
}

void show_mirrors(const Call& call) {
  const bool clears = !call.arguments.empty();
  if (clears && call.arguments[0] != "clear") return call.misuse("mirror takes no argument, or the word clear");
  static constexpr const char* kCleared = "the differences and latencies are forgotten";
  MirrorWorker* worker = call.gateway.mirror_worker();
  if (worker == nullptr) return clears ? call.say(kCleared) : call.succeed(Json::array());
  worker->post([call, clears, mailbox = call.clock().mailbox()](mirror::Mirrors& mirrors) {
    if (clears) {
      for (auto& [name, findings] : mirrors.findings()) findings = {};
      return mailbox->post([call] { call.say(kCleared); });
    }
    mailbox->post([call, all = mirrors.findings()]() mutable {
      telemetry::Totals totals = call.gateway.counts(std::array{&telemetry::kMirrorComparisons});
      if (const Predecessor* older = call.gateway.lifecycle().predecessor())
        older->add_to(totals, std::array{&telemetry::kMirrorBacklog});
      Json rows = Json::array();
      for (const auto& pool : call.gateway.snapshot()->config->topology->pools()) {
        if (pool->is_mirror()) rows.push_back(view_mirror(*pool, all[pool->name()], totals));
      }
      call.succeed(std::move(rows));
    });
  });
}

void follow(const Call& call) { call.succeed("following " + call.arguments[0]); }

void reload(const Call& call) {
  call.gateway.lifecycle().reload([call](const std::string& error) {
    error.empty()
        ? call.succeed({{"revision", call.gateway.revision()}, {"warnings", call.gateway.snapshot()->warnings}})
        : call.fail("reload refused, and nothing has changed: " + error);
  });
}

void upgrade(const Call& call) {
  call.gateway.lifecycle().upgrade([call](const std::string& error) {
    error.empty()
        ? call.say("a new process has taken over, and the old one " + call.gateway.lifecycle().describe_retirement())
        : call.fail(error);
  });
}

void reopen(const Call& call) {
  try {
    call.gateway.reopen_audit_log();
  } catch (const std::system_error& error) {
    log::error("keeping the audit log's old file: {}", std::string_view(error.what()));
    return call.fail(error.what());
  }
  call.say("the audit log is reopened");
}

// How the answer of the older processes joins this one's.
Json keep_own(Json own, const Json& /*older*/) { return own; }

Json join_rows(Json own, const Json& older) {
  own["result"].insert(own["result"].begin(), older.begin(), older.end());
  return own;
}

Json join_kicks(Json own, const Json& older) {
  const int here = own["ok"] == true ? own["result"].value("kicked", 0) : 0;
  return {{"ok", true}, {"result", {{"kicked", here + older.value("kicked", 0)}}}};
}

struct ControlVerb {
  std::string_view name;
  std::size_t least;
  std::size_t most;
  void (*run)(const Call&);
  Json (*join)(Json own, const Json& older) = nullptr;  // null unless older processes must hear of it from here
  bool changes_holds = false;
};

constexpr auto kVerbs = std::to_array<ControlVerb>({
    {"status", 0, 0, [](const Call& call) { call.succeed(view_status(call.gateway)); }},
    {"sessions", 0, 1, sessions, join_rows},
    {"backends", 0, 0, [](const Call& call) { call.succeed(view_backends(call.gateway)); }},
    {"history", 0, 1, history},
    {"quota", 1, 1, quota},
    {"blocked", 0, 0, [](const Call& call) { call.succeed(view_blocked(call.gateway)); }},
    {"unblock", 1, 1, unblock, keep_own},
    {"reset", 1, 2, reset, keep_own},
    {"kick", 1, 1, kick, join_kicks},
    {"drain", 1, 1, [](const Call& call) { set_drained(call, true); }, keep_own, true},
    {"pause", 1, 2, pause, keep_own, true},
    {"resume", 1, 1, resume, keep_own, true},
    {"mirror", 0, 1, show_mirrors},
    {"follow", 1, 1, follow},
    {"reload", 0, 0, reload},
    {"upgrade", 0, 0, upgrade},
    {"reopen", 0, 0, reopen, keep_own},
});

// Once this process has its answer, asks the older ones, and passes on both as one.
ControlAnswered with_older_processes(Predecessor& predecessor, const ControlVerb& verb, const Json& words,
                                     const ControlAnswered& answered) {
  return [&predecessor, join = verb.join, words, answered](const Json& own) {
    predecessor.ask(words, [own, join, answered](const Json& older) {
      answered(older.contains("result") ? join(own, older["result"]) : own);
    });
  };
}

void stream_records(Gateway& gateway, const std::string& registrar,
                    const std::shared_ptr<RequestServer::Caller>& caller) {
  telemetry::AuditLog& audit = gateway.shared().audit;
  const std::uint64_t follower = audit.follow(
      registrar, [mailbox = gateway.loop().scheduler().mailbox(), weak = std::weak_ptr(caller)](std::string_view line) {
        mailbox->post([weak, copy = std::string(line)] {
          if (const auto listening = weak.lock()) listening->write(copy);
        });
      });
  caller->attachment = std::shared_ptr<void>(&audit, [follower](telemetry::AuditLog* log) { log->unfollow(follower); });
  if (Predecessor* predecessor = gateway.lifecycle().predecessor()) predecessor->update_following();
}

void serve(Gateway& gateway, std::string_view request, const std::weak_ptr<RequestServer::Caller>& caller) {
  const Json words = Json::parse(request, nullptr, false);
  carry_out(gateway, words, [&gateway, words, caller](Json answer) {
    const auto waiting = caller.lock();
    if (!waiting) return;
    if (gateway.lifecycle().has_silent_predecessor())
      answer["warning"] =
          "an old process does not answer, so this may not cover its sessions; ctl status lists the old processes";
    if (answer["ok"] != true || words[0] != "follow") return waiting->finish(line_of(answer));
    stream_records(gateway, words[1], waiting);
    waiting->write(line_of(answer));
  });
}

}  // namespace

void carry_out(Gateway& gateway, const Json& words, const ControlAnswered& answered) {
  Call call{gateway, {}, answered};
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
  if (verb->changes_holds && gateway.lifecycle().is_being_replaced())
    return call.fail("a new process is starting, and would not hear of this; try again once it has taken over");
  if (verb->join != nullptr && gateway.lifecycle().predecessor() != nullptr)
    call.finish = with_older_processes(*gateway.lifecycle().predecessor(), *verb, words, answered);
  verb->run(call);
}

Control::Control(Gateway& gateway) : server_(gateway.loop(), "\n", std::bind_front(serve, std::ref(gateway))) {}

}  // namespace eppgate::server
