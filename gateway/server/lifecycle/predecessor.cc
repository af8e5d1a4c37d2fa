#include "gateway/server/lifecycle/predecessor.h"

#include <algorithm>
#include <utility>

#include "gateway/server/lifecycle/report.h"
#include "gateway/telemetry/log.h"

namespace eppgate::server {
namespace {

constexpr core::Duration kAnswerTime = std::chrono::seconds(10);
// It accepts connections until this process takes over, and their numbers must differ from ours.
constexpr std::uint64_t kSessionNumberGap = 100'000;

}  // namespace

Predecessor::Predecessor(net::Loop& loop, core::Descriptor socket, session::SharedState& shared, LimitSharing& limits,
                         Timeline& timeline, core::Duration upgrade_time)
    : Task(loop.scheduler()),
      shared_(shared),
      limits_(limits),
      timeline_(timeline),
      link_(loop, std::move(socket), std::bind_front(&Predecessor::take, this), [this] { on_closed(); }) {
  link_.send({{"type", "hello"}, {"upgrade_time", upgrade_time.count()}});
  limits_.add_predecessor(link_);
  wake();
}

void Predecessor::ask(const std::vector<std::string>& words, Answered answered) {
  if (!is_running()) return answered({});
  questions_[++questions_so_far_] = {std::move(answered), now() + kAnswerTime};
  limits_.send_changes();
  link_.send({{"type", "request"}, {"number", questions_so_far_}, {"words", words}});
}

bool Predecessor::is_silent() const {
  return is_running() && (has_silent_predecessor_ || now() >= reported_at_ + kAnswerTime / 2);
}

void Predecessor::update_following() {
  if (std::exchange(followed_, shared_.audit.followed()) != followed_)
    link_.send({{"type", "following"}, {"registrars", followed_}});
}

void Predecessor::run() {
  while (!questions_.empty() && (!is_running() || now() >= questions_.begin()->second.deadline)) {
    if (is_running()) log::warning("the old process has not answered within {}", config::text_of(kAnswerTime));
    questions_.extract(questions_.begin()).mapped().answered({});
  }
  if (!is_running()) return;
  update_following();
  wake_by(now() + std::chrono::milliseconds(100));
}

void Predecessor::take(const Json& message) {
  const std::string type = message.at("type");
  if (type == "report") {
    take_report(message);
  } else if (type == "caught_up") {
    has_caught_up_ = true;
    message.at("pools_up").get_to(pools_up_);
    shared_.sessions_so_far = (message.at("sessions").get<std::uint64_t>() / kSessionNumberGap + 2) * kSessionNumberGap;
    timeline_.read(message.at("timeline"));
  } else if (type == "answer") {
    if (auto question = questions_.extract(message.at("number").get<std::uint64_t>()))
      question.mapped().answered(message.at("answer"));
  } else if (type == "record") {
    shared_.audit.show(message.at("registrar").get<std::string>(), message.at("line").get<std::string>());
  } else {
    limits_.take(link_, message);
  }
}

void Predecessor::take_report(const Json& report) {
  reported_at_ = now();
  has_silent_predecessor_ = report.at("has_silent_predecessor");
  read_events(report.at("events"), shared_.history);
  read_hits(report.at("hits"), shared_.filter_hits);
  const std::scoped_lock lock(mutex_);
  read_series(report.at("series"), totals_);
  report.at("processes").get_to(processes_);
}

void Predecessor::on_closed() {
  limits_.remove(link_);
  wake();
  const std::scoped_lock lock(mutex_);
  processes_.clear();
  for (auto& [family, series] : totals_) {
    if (family->type != telemetry::Family::Type::gauge) continue;
    for (auto& [labels, values] : series) values[0] = 0;
  }
}

void Predecessor::add_to(telemetry::Totals& totals, telemetry::Families families) const {
  const std::scoped_lock lock(mutex_);
  for (const auto& [family, series] : totals_) {
    if (!families.empty() && std::ranges::count(families, family) == 0) continue;
    for (const auto& [labels, values] : series) {
      std::vector<std::int64_t>& sums = totals[family][labels];
      sums.resize(values.size());
      std::ranges::transform(sums, values, sums.begin(), std::plus());
    }
  }
}

std::vector<int> Predecessor::processes() const {
  const std::scoped_lock lock(mutex_);
  return processes_;
}

}  // namespace eppgate::server
