#include "gateway/server/lifecycle/successor_feed.h"

#include <algorithm>
#include <utility>

#include "gateway/server/admin/control.h"
#include "gateway/server/gateway.h"
#include "gateway/server/lifecycle/lifecycle.h"
#include "gateway/telemetry/families.h"

namespace eppgate::server {
namespace {

constexpr core::Duration kBetweenReports = std::chrono::milliseconds(100);
constexpr int kRestPerWork = 20;  // with many series a report takes long

std::vector<std::string> pools_up_in(const upstream::Topology& topology) {
  const auto is_up = [](const auto& backend) {
    return backend->health.reachability() == upstream::BackendHealth::State::up;
  };
  std::vector<std::string> names;
  for (const auto& pool : topology.pools()) {
    if (std::ranges::any_of(pool->backends(), is_up)) names.push_back(pool->name());
  }
  return names;
}

}  // namespace

SuccessorFeed::SuccessorFeed(Gateway& gateway, core::Descriptor socket)
    : Task(gateway.loop().scheduler()), gateway_(gateway) {
  link_ = std::make_shared<ProcessLink>(gateway.loop(), std::move(socket), std::bind_front(&SuccessorFeed::take, this),
                                        [this] {
                                          upgrade_time_.reset();
                                          gateway_.limit_sharing().remove(*link_);
                                        });
}

SuccessorFeed::~SuccessorFeed() {
  follow({});
  gateway_.limit_sharing().remove(*link_);
}

void SuccessorFeed::take(const Json& message) {
  const std::string type = message.at("type");
  if (type == "hello") {
    upgrade_time_ = core::Duration(message.at("upgrade_time").get<std::int64_t>());
    catch_up();
  } else if (type == "request") {
    answer(message);
  } else if (type == "following") {
    follow(message.at("registrars"));
  } else if (type == "stop") {
    message.at("at_once") ? gateway_.lifecycle().stop_at_once() : gateway_.lifecycle().stop();
  } else {
    gateway_.limit_sharing().take(*link_, message);
  }
}

void SuccessorFeed::catch_up() {
  gateway_.limit_sharing().add_successor(*link_);
  report();
  link_->send({{"type", "caught_up"},
               {"pools_up", pools_up_in(*gateway_.snapshot()->config->topology)},
               {"sessions", gateway_.shared().sessions_so_far.load()},
               {"timeline", gateway_.timeline().write()}});
  wake();
}

void SuccessorFeed::answer(const Json& request) {
  const auto send = [this, link = std::weak_ptr(link_), number = request.at("number")](const Json& answer) {
    if (link.expired()) return;
    report();  // so that whoever asked sees the effects too
    link_->send({{"type", "answer"}, {"number", number}, {"answer", answer}});
  };
  carry_out(gateway_, request.at("words"), send);
}

void SuccessorFeed::follow(const std::vector<std::string>& registrars) {
  telemetry::AuditLog& audit = gateway_.shared().audit;
  for (const std::uint64_t follower : std::exchange(followers_, {})) audit.unfollow(follower);
  for (const std::string& registrar : registrars) {
    const auto pass_on = [mailbox = scheduler().mailbox(), link = std::weak_ptr(link_),
                          registrar](std::string_view line) {
      mailbox->post([link, record = Json{{"type", "record"}, {"registrar", registrar}, {"line", std::string(line)}}] {
        if (const auto open = link.lock(); open && !open->is_backed_up()) open->send(record);
      });
    };
    followers_.push_back(audit.follow(registrar, pass_on));
  }
}

void SuccessorFeed::run() {
  if (!upgrade_time_) return;
  const core::Time began_at = std::chrono::steady_clock::now();
  if (!link_->is_backed_up()) report();
  wake_by(now() + std::max(kBetweenReports, kRestPerWork * (std::chrono::steady_clock::now() - began_at)));
}

void SuccessorFeed::report() {
  if (!upgrade_time_) return;
  gateway_.limit_sharing().send_changes();
  const session::SharedState& shared = gateway_.shared();
  telemetry::Totals series = gateway_.counts(telemetry::kFamiliesOfAllProcesses);
  HitCounts hits = shared.filter_hits.all();
  const std::uint64_t first = last_told_event_ + 1;
  const std::uint64_t last = last_told_event_ = shared.history.last_number();
  const auto is_new = [&](const auto& event) { return event.number >= first && event.number <= last; };
  std::vector<int> processes = gateway_.old_processes();
  processes.push_back(getpid());
  link_->send({{"type", "report"},
               {"series", write_series(series, told_series_)},
               {"hits", write_hits(hits, told_hits_)},
               {"events", first <= last ? write_events(shared.history.select(is_new)) : Json::array()},
               {"processes", processes},
               {"has_silent_predecessor", gateway_.lifecycle().has_silent_predecessor()}});
  told_series_ = std::move(series);
  told_hits_ = std::move(hits);
}

}  // namespace eppgate::server
