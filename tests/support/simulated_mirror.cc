#include "tests/support/simulated_mirror.h"

#include "tests/support/frames.h"

namespace eppgate::test {

SimulatedMirror::SimulatedMirror(std::uint64_t seed, session::SharedState& shared, Coverage& coverage,
                                 std::function<void(const std::string&, const std::string&)> on_transform)
    : random_(~seed),
      shared_(shared),
      coverage_(coverage),
      on_transform_(std::move(on_transform)),
      scheduler_(seed),
      mirrors_(scheduler_, *this, shared.accounts, shard_, shared.copies) {
  scheduler_.mailbox()->set_notifier([] {});
}

SimulatedMirror::~SimulatedMirror() {
  shared_.copies.take();
  telemetry::Totals totals;
  shard_.add_to(totals);
  for (const auto& [labels, values] : totals[&telemetry::kMirrorComparisons]) ++coverage_["mirror " + labels[2]];
}

std::string SimulatedMirror::configuration() {
  const std::size_t backlog = below(3) == 0 ? 2 : 1000;
  const std::size_t pipeline = 1 + below(4);
  const bool copies_transforms = below(4) != 0;
  return fmt::format(
      "\n- {{name: mirror, backends: ['mirror:700'], mirror_of: test, timeout: 1s, queue_timeout: 1s, max_waiting: {}, "
      "pipeline: {}, health: {{interval: 100ms, fall: 1}}, mirror: {{transforms: {}, share: {}%}}}}",
      backlog, pipeline, copies_transforms, 50 + 50 * below(2));
}

void SimulatedMirror::update(const std::shared_ptr<const session::CompiledConfig>& config) {
  config_ = config;
  mirrors_.update(config->topology, {config, &config->mirrors});
}

std::unique_ptr<upstream::Transport> SimulatedMirror::dial(const upstream::Pool& pool, const upstream::Backend&,
                                                           const core::Peer*, upstream::TransportReader& reader) {
  require(pool.is_mirror(), "the mirrors' thread dialled another pool");
  return connect_link(links_.emplace_back(std::make_shared<BackendLink>()), pool, reader);
}

void SimulatedMirror::step(core::Time now) {
  if (below(150) == 0) mood_ = below(2) == 0 ? Mood::sound : static_cast<Mood>(below(5));
  scheduler_.set_now(now);
  scheduler_.mailbox()->run_jobs();
  scheduler_.run();
  std::erase_if(links_, [](const auto& link) { return link->dropped; });
  for (const auto& link : links_) {
    if (mood_ == Mood::dead) link->hung_up = link->reset = true;
    if (mood_ != Mood::hanging && !link->hung_up && below(2) == 0) serve(*link);
    link->deliver();
  }
}

void SimulatedMirror::serve(BackendLink& link) {
  if (!std::exchange(link.greeted, true)) return link.send(greeting());
  const auto frame = link.take_frame();
  if (!frame) return;
  require(reader_.read(*frame, config_->read_options({})) == nullptr, "a mirror got an invalid frame", *frame);
  const epp::Command& asked = reader_.command();
  const std::string transaction(asked.transaction);
  require(asked.verb != epp::Verb::poll && !asked.login.new_password.present(), "a mirror got what is never copied");
  if (asked.verb == epp::Verb::hello) return link.send(greeting());
  if (asked.verb == epp::Verb::logout) return link.send(response(1500, transaction));
  if (asked.verb == epp::Verb::login) return link.send(response(log_in(link, asked.login), transaction));
  if (asked.kind == epp::Class::transform) on_transform_(transaction, link.registrar);
  const std::size_t fault = mood_ == Mood::unruly ? below(5) : 5;
  link.hung_up = fault == 0;
  if (fault == 1) link.send("<html>");
  if (fault > 1) link.send(response(std::array{2002, 2400, 2500, 1000}[fault - 2], transaction));
}

int SimulatedMirror::log_in(BackendLink& link, const epp::Login& login) {
  const std::string account = fmt::format("{} {}", login.id.value, login.password.value);
  const auto refused = refused_at_.find(account);
  // Logins that were under way together may all be refused.
  const bool is_repeat = refused != refused_at_.end() && scheduler_.now() > refused->second + std::chrono::seconds(2) &&
                         scheduler_.now() < refused->second + std::chrono::minutes(4);
  require(!is_repeat, "a password that a mirror refused was sent again", account);
  if (mood_ == Mood::refusing) {
    refused_at_.emplace(account, scheduler_.now());
    return 2200;
  }
  link.registrar = login.id.value;
  return 1000;
}

}  // namespace eppgate::test
