#include "gateway/server/admin/views.h"

#include <algorithm>
#include <set>

#include "gateway/epp/mask.h"
#include "gateway/epp/time.h"
#include "gateway/policy/fleet/fleet.h"
#include "gateway/server/admin/timeline.h"
#include "gateway/server/gateway.h"
#include "gateway/server/listeners/sockets.h"
#include "gateway/server/workers.h"
#include "gateway/session/shared_state.h"
#include "gateway/telemetry/families.h"

namespace eppgate::server {
namespace {

using telemetry::ConnectionEvent;
using Hit = std::pair<telemetry::FilterHits::Key, telemetry::FilterHits::Hits>;

constexpr std::size_t kMaxRows = 1000;

Json text_or_null(const std::string& text) { return text.empty() ? Json() : Json(text); }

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

std::string printable_key(const policy::Quota& quota) {
  std::string key = quota.key;
  std::ranges::replace(key, policy::kKeySeparator, ' ');
  return key;
}

Json quota_row_of(const Gateway& gateway, const policy::Quota& quota, const core::Scheduler& clock) {
  const auto usage = quota.usage(clock);
  const std::int64_t here = usage ? usage->second : 0;
  const bool is_blocked = quota.is_blocked(clock.wall());
  Json row{{"name", quota.limit},
           {"key", printable_key(quota)},
           {"allowance", usage ? Json(usage->first.text()) : Json()},
           {"used", here},
           {"limit", usage ? Json(usage->first.limit) : Json()},
           {"blocked_until", is_blocked ? Json(epp::format_time(quota.blocked_until())) : Json()}};
  if (const policy::Fleet* fleet = gateway.fleet())
    row["fleet_used"] = std::max(fleet->counts().leases().used_in_fleet(quota), here);
  return row;
}

bool is_untouched(const Json& quota) {
  return quota.value("fleet_used", quota["used"]) == 0 && quota["blocked_until"].is_null();
}

std::vector<Hit> most_first(const std::map<telemetry::FilterHits::Key, telemetry::FilterHits::Hits>& all) {
  std::vector<Hit> hits(all.begin(), all.end());
  std::ranges::stable_sort(hits, std::greater(), [](const Hit& hit) { return hit.second.count; });
  return hits;
}

Json hit_row_of(const Hit& hit) {
  return {{"registrar", hit.first.registrar},
          {"hits", hit.second.count},
          {"shadow", hit.first.is_shadow},
          {"last_hit", epp::format_time(hit.second.last_at)},
          {"last_address", hit.second.last_address.text()}};
}

// A clID that is not listed is shown only to one who has named it.
Json history_row_of(const ConnectionEvent& event, bool shows_claim) {
  const bool has_ended = event.kind == "ended";
  return {{"time", epp::format_time(event.time)},
          {"event", event.kind},
          {"registrar", text_or_null(shows_claim && event.registrar.empty() ? event.claimed_id : event.registrar)},
          {"address", text_or_null(event.address)},
          {"port", event.port},
          {"listener", event.listener},
          {"session", event.session != 0 ? Json(event.session) : Json()},
          {"certificate", text_or_null(event.certificate)},
          {"subject", text_or_null(event.subject)},
          {"age_seconds", has_ended ? Json(event.age_seconds) : Json()},
          {"commands", has_ended ? Json(event.commands) : Json()},
          {"cause", text_or_null(event.cause)},
          {"reason", text_or_null(event.reason)}};
}

Json history_rows_of(const std::vector<ConnectionEvent>& events, std::size_t most, const std::string& subject = {}) {
  Json rows = Json::array();
  for (const ConnectionEvent& event : std::span(events).last(std::min(most, events.size())))
    rows.push_back(history_row_of(event, xml::equal_ignoring_case(event.claimed_id, subject)));
  return rows;
}

// A connection that failed before its login has no clID, so it is known by its certificate, or without one by its
// address.
std::vector<ConnectionEvent> events_of_registrar(const Gateway& gateway, const std::string& id) {
  const auto names_it = [&](const ConnectionEvent& event) {
    return xml::equal_ignoring_case(event.registrar.empty() ? event.claimed_id : event.registrar, id);
  };
  std::set<std::string> marks;
  for (const ConnectionEvent& event : gateway.shared().history.select(names_it)) {
    if (event.is_proven) marks.insert({event.certificate, event.address});
  }
  const auto snapshot = gateway.snapshot();
  if (snapshot->config->authenticator.lists(id)) {
    for (const config::Fingerprint& pin : snapshot->config->authenticator.find(id)->certificates)
      marks.insert(config::text_of(pin));
  }
  const auto is_by_address = [&](const ConnectionEvent& event) {
    return event.session == 0 && !marks.contains(event.certificate);
  };
  std::vector<ConnectionEvent> events = gateway.shared().history.select([&](const ConnectionEvent& event) {
    const bool is_likely = marks.contains(is_by_address(event) ? event.address : event.certificate);
    return names_it(event) || (event.registrar.empty() && is_likely);
  });
  // Others may share its address, and must not bury its own events.
  constexpr std::ptrdiff_t kMostByAddress = 10;
  std::ptrdiff_t surplus = std::ranges::count_if(events, is_by_address) - kMostByAddress;
  std::erase_if(events, [&](const ConnectionEvent& event) { return is_by_address(event) && surplus-- > 0; });
  return events;
}

}  // namespace

Json view_status(const Gateway& gateway) {
  const telemetry::Totals totals =
      gateway.counts(std::array{&telemetry::kConnections, &telemetry::kSessions, &telemetry::kCommands});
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
              {"commands", sum_of(totals, telemetry::kCommands)},
              {"old_processes", gateway.old_processes()}};
  if (gateway.fleet() != nullptr) result["redis"] = gateway.fleet()->ready() ? "up" : "down";
  return result;
}

Json view_backends(const Gateway& gateway) {
  const telemetry::Totals totals =
      gateway.counts(std::array{&telemetry::kBackendLinks, &telemetry::kBackendInFlight, &telemetry::kBackendFaults});
  const core::Time now = std::chrono::steady_clock::now();
  const core::WallTime wall = std::chrono::system_clock::now();
  const auto snapshot = gateway.snapshot();
  Json rows = Json::array();
  for (const auto& pool : snapshot->config->topology->pools()) {
    for (std::size_t i = 0; i < pool->groups.size(); ++i) {
      const upstream::BackendGroup& group = *pool->groups[i];
      const telemetry::Labels labels{pool->name(), group.name};
      const upstream::BackendHealth::Report health = group.report(now);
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
                      {"since", health.reason.empty() ? Json() : Json(epp::format_time(wall - (now - health.since)))},
                      {"reason", text_or_null(health.reason)},
                      {"addresses", addresses_of(group, now)}});
    }
  }
  return rows;
}

Json view_quota_of_subject(const Gateway& gateway, const std::string& subject, const core::Scheduler& clock) {
  Json rows = Json::array();
  for (const auto& quota : gateway.shared().ledger.quotas_of(subject)) {
    Json row = quota_row_of(gateway, *quota, clock);
    const bool is_unused = row["limit"].is_null() && row["blocked_until"].is_null();
    const bool is_untouched_lock = quota->limit.starts_with('(') && is_untouched(row);
    if (!is_unused && !is_untouched_lock && rows.size() < kMaxRows) rows.push_back(std::move(row));
  }
  return rows;
}

Json view_quota_of_limit(const Gateway& gateway, const std::string& limit, const core::Scheduler& clock) {
  std::map<std::string, std::shared_ptr<policy::Quota>> quotas;
  for (const auto& quota : gateway.shared().ledger.quotas_of({})) {
    if (quota->limit == limit) quotas.emplace(quota->key, quota);
  }
  const policy::Quota none(limit, {}, false);
  auto not_hit = quotas;
  std::vector<Json> rows;
  for (const Hit& hit : most_first(gateway.shared().filter_hits.all())) {
    if (hit.first.filter != limit) continue;
    const auto registrar = gateway.snapshot()->config->authenticator.find(hit.first.registrar);
    const policy::Quota* quota = &none;
    for (const std::string& key : {hit.first.registrar, policy::group_key(registrar ? registrar->group : ""),
                                   hit.second.last_address.client_key().text()}) {
      if (quotas.contains(key)) quota = quotas[key].get();
    }
    not_hit.erase(quota->key);
    Json& row = rows.emplace_back(hit_row_of(hit));
    row.update(quota_row_of(gateway, *quota, clock));
    if (quota == &none) row.update({{"key", nullptr}, {"used", nullptr}});
  }
  const auto hits = std::ssize(rows);
  for (const auto& [key, quota] : not_hit) {
    const std::string owner = key.substr(0, key.find(policy::kKeySeparator));
    const bool is_registrars = gateway.snapshot()->config->authenticator.lists(owner);
    Json row{{"registrar", is_registrars ? Json(owner) : Json()},
             {"hits", 0},
             {"shadow", nullptr},
             {"last_hit", nullptr},
             {"last_address", nullptr}};
    row.update(quota_row_of(gateway, *quota, clock));
    if (!is_untouched(row)) rows.push_back(std::move(row));
  }
  std::stable_sort(rows.begin() + hits, rows.end(), [](const Json& a, const Json& b) { return a["used"] > b["used"]; });
  rows.resize(std::min(rows.size(), kMaxRows));
  return rows;
}

Json view_blocked(const Gateway& gateway) {
  const core::WallTime now = std::chrono::system_clock::now();
  Json rows = Json::array();
  for (const auto& quota : gateway.shared().ledger.quotas_of({})) {
    if (!quota->is_blocked(now) || rows.size() == kMaxRows) continue;
    rows.push_back({{"name", quota->limit},
                    {"key", printable_key(*quota)},
                    {"blocked_until", epp::format_time(quota->blocked_until())}});
  }
  return rows;
}

Json view_history(const Gateway& gateway, const std::string& subject) {
  const auto network = config::Network::parse(subject);
  if (!subject.empty() && (!network || gateway.snapshot()->config->authenticator.lists(subject)))
    return history_rows_of(events_of_registrar(gateway, subject), kMaxRows, subject);
  const auto is_from_there = [&](const ConnectionEvent& event) {
    const auto address = config::Address::parse(event.address);
    return !network || (address && config::contains({*network}, *address));
  };
  return history_rows_of(gateway.shared().history.select(is_from_there), kMaxRows);
}

Json view_incidents(const Gateway& gateway) {
  constexpr std::size_t kRows = 10;
  constexpr std::size_t kPoints = 300;
  const core::WallTime now = std::chrono::system_clock::now();
  Json hits = Json::array();
  for (const Hit& hit : most_first(gateway.shared().filter_hits.all())) {
    if (hit.second.last_at < now - std::chrono::minutes(10) || hits.size() == kRows) continue;
    hits.push_back(hit_row_of(hit));
    hits.back()["name"] = hit.first.filter;
  }
  const auto is_refusal = [now](const ConnectionEvent& event) {
    return event.kind != "logged_in" && event.kind != "ended" && event.time > now - std::chrono::hours(1);
  };
  Json blocked = view_blocked(gateway);
  for (Json& row : blocked) row["key"] = epp::masked_name(row["key"].get<std::string>());
  const std::string why = gateway.unreadiness();
  return {{"time", epp::format_time(now)},
          {"state", why.empty() ? "ready" : why},
          {"backends", view_backends(gateway)},
          {"hits", hits},
          {"blocked", blocked},
          {"refusals", history_rows_of(gateway.shared().history.select(is_refusal), kRows)},
          {"duration_bounds_us", telemetry::Histogram::kBoundsInMicroseconds},
          {"timeline", gateway.timeline().write(kPoints)}};
}

}  // namespace eppgate::server
