#include "gateway/mirror/mirrors.h"

#include "gateway/telemetry/log.h"
#include "gateway/upstream/links/link_pool.h"

namespace eppgate::mirror {
namespace {

constexpr core::Duration kBetweenLooks = std::chrono::milliseconds(50);

// A pause holds copies, so that a mirror can be restarted without losing transforms.
bool can_take_copies(const upstream::Pool& pool, core::Time now) {
  const auto may_work = [](const auto& backend) {
    return backend->health.reachability() != upstream::BackendHealth::State::down && !backend->drained;
  };
  return pool.paused(now) || std::ranges::any_of(pool.backends(), may_work);
}

std::vector<upstream::SubjectKey> subjects_of(const Copy& copy) {
  if (!copy.target->copies_transforms) return {};
  std::vector<upstream::SubjectKey> subjects = copy.subjects;
  subjects.push_back(upstream::key_of_registrar(copy.identity->registrar));
  for (upstream::SubjectKey& subject : subjects) subject = upstream::key_at_pool(subject, copy.target->name);
  return subjects;
}

}  // namespace

// One copy's way to its mirror and back.
class Mirrors::MirroredCommand final : public core::Task {
 public:
  MirroredCommand(Mirrors& owner, std::unique_ptr<Copy> copy)
      : Task(owner.scheduler()),
        owner_(owner),
        copy_(std::move(copy)),
        place_(owner.order_, subjects_of(*copy_), copy_->kind != epp::Class::query, *this),
        // A late query would be compared with data that has changed since.
        stale_at_(copy_->kind == epp::Class::query ? now() + mirror().queue_timeout : core::kNever) {
    wake();
  }
  // If its pool is no longer that mirror, this ends it before any link can take it.
  void on_reload() {
    if (owner_.rule_for(*copy_) == nullptr && is_unsent()) shed();
  }

  // Its owner drops it, outside its turn.
  void shed() {
    owner_.counts_.add(mirror(), copy_->verb, Result::shed);
    drop();
  }

  [[nodiscard]] const Copy& copy() const { return *copy_; }

  std::list<MirroredCommand>::iterator position;

 private:
  [[nodiscard]] const Target& mirror() const { return *copy_->target; }
  [[nodiscard]] bool is_unsent() const { return !request_.is_done() && !request_.is_in_flight(); }

  void run() override {
    if (request_.is_done()) return conclude();
    if (is_unsent() && (now() >= stale_at_ || owner_.rule_for(*copy_) == nullptr)) return end(Result::shed);
    if (link_pool_.get() == nullptr && place_.is_due()) submit();
    if (now() < stale_at_) wake_by(stale_at_);
  }

  void end(Result result) {
    owner_.counts_.add(mirror(), copy_->verb, result);
    end_after_turn([this] { drop(); });
  }

  void drop() { owner_.commands_.erase(position); }

  void submit() {
    static const core::Peer nobody;
    link_pool_ = owner_.pools_.acquire(owner_.pools_.pool(mirror().state->id), *copy_->identity, nobody);
    request_.prepare({copy_->frame, copy_->verb, copy_->kind, copy_->transaction}, this);
    // Pools that share their accounts may share their list of clTRIDs too.
    if (mirror().shares_accounts || copy_->had_alias) request_.take_alias();
    link_pool_->submit(request_);
  }

  void conclude() {
    if (request_.result().outcome == upstream::Outcome::replied) {
      owner_.compare(*copy_, request_.result());
      return end_after_turn([this] { drop(); });
    }
    end(request_.result().code == epp::Code::authorization_error ? Result::no_account : Result::failed);
  }

  Mirrors& owner_;
  const std::unique_ptr<Copy> copy_;
  const CopyOrder::Place place_;
  const core::Time stale_at_;
  upstream::LinkPoolHandle link_pool_;
  upstream::UpstreamRequest request_;
};

Mirrors::Mirrors(core::Scheduler& turns, upstream::Dialer& dialer, upstream::Accounts& accounts,
                 telemetry::Shard& shard, Inbox& inbox)
    : Task(turns),
      shard_(shard),
      inbox_(inbox),
      counts_(shard),
      pools_(turns, dialer, accounts, shard, upstream::Audience::mirroring),
      prober_(turns, dialer, nullptr) {
  inbox_.set_reader(waker());
}

Mirrors::~Mirrors() = default;

void Mirrors::update(std::shared_ptr<const upstream::Topology> topology,
                     std::shared_ptr<const std::vector<Rule>> rules) {
  topology_ = std::move(topology);
  rules_ = std::move(rules);
  pools_.update(topology_);
  prober_.update(topology_);
  for (auto each = commands_.begin(); each != commands_.end();) (each++)->on_reload();
  std::erase_if(findings_, [this](const auto& entry) {
    const upstream::Pool* pool = topology_->find(entry.first);
    if (pool != nullptr && pool->is_mirror()) return false;
    shard_.value(telemetry::kMirrorBacklog, {entry.first}).set(0);
    return true;
  });
  next_look_at_ = {};
  wake();
}

const Rule* Mirrors::rule_for(const Copy& copy) const {
  const auto rule =
      std::ranges::find_if(*rules_, [&](const Rule& each) { return copy.target->is_same_as(*each.pool); });
  const bool is_wanted = rule != rules_->end() && (copy.kind == epp::Class::query || rule->target->copies_transforms);
  return is_wanted ? &*rule : nullptr;
}

void Mirrors::give_up() {
  std::map<std::string, std::size_t> lost_transforms;
  for (; !commands_.empty(); commands_.back().shed()) {
    const Copy& copy = commands_.back().copy();
    if (copy.kind != epp::Class::query) ++lost_transforms[copy.target->name];
  }
  for (const auto& [pool, count] : lost_transforms)
    log::warning({.pool = pool},
                 "pool {}: this process ends with {} copied transforms unanswered, so the mirror may lack them", pool,
                 count);
}

void Mirrors::run() {
  for (std::unique_ptr<Copy>& copy : inbox_.take()) {
    const auto position = commands_.emplace(commands_.end(), *this, std::move(copy));
    position->position = position;
  }
  if (now() < next_look_at_) return wake_by(next_look_at_);
  next_look_at_ = now() + kBetweenLooks;
  for (const auto& pool : topology_->pools()) {
    if (!pool->is_mirror()) continue;
    findings_.try_emplace(pool->name());
    pool->state->backlog.is_closed = !can_take_copies(*pool, now());
    shard_.value(telemetry::kMirrorBacklog, {pool->name()}).set(static_cast<std::int64_t>(pool->state->backlog.copies));
    wake_by(next_look_at_);
  }
}

void Mirrors::compare(const Copy& copy, const upstream::RequestResult& answer) {
  const Rule* rule = rule_for(copy);
  if (rule == nullptr) return counts_.add(*copy.target, copy.verb, Result::shed);
  const upstream::Pool& pool = *rule->pool;
  auto differences = compare_replies(*rule, copy.primary_reply, answer.reply);
  if (!differences) return counts_.add(*copy.target, copy.verb, Result::unreadable);
  const Result result = differences->empty() ? Result::same : Result::different;
  findings_[pool.name()].add(*rule, copy, answer.backend_time, std::move(*differences), scheduler().wall());
  shard_.histogram(telemetry::kMirrorDuration, {pool.name(), "primary"}).observe(copy.primary_time);
  shard_.histogram(telemetry::kMirrorDuration, {pool.name(), "mirror"}).observe(answer.backend_time);
  counts_.add(*copy.target, copy.verb, result);
}

}  // namespace eppgate::mirror
