#include <algorithm>

#include <fmt/core.h>

#include "cli/commands.h"
#include "config/text_file.h"
#include "filters/filters.h"
#include "gateway/server/snapshot.h"
#include "gateway/upstream/checks/split_check.h"

namespace eppgate::cli {
namespace {

// A session that has just logged in, with fresh quotas and every backend up.
class Rehearsal final : public chain::Client, public chain::Observer {
 public:
  Rehearsal(core::Task& clock, const session::CompiledConfig& config, const std::string& listener_name,
            std::shared_ptr<const config::Registrar> sender)
      : Client(clock, 1, {}, listener_name), config_(config) {
    registrar = std::move(sender);
    commands = 1;
    origin_ = {registrar->id, listener, &config.home_of(*registrar, listener),
               &config.topology->named_or_first(registrar->pool)};
  }

  int run(std::string frame) {
    const epp::ReadOptions options = config_.read_options(registrar->strictness);
    chain::FilterChainState chain_state;
    chain_state.reset(task.now());
    if (const epp::Problem* problem = reader_.read(frame, options)) {
      chain_state.tolerated = problem->from_grammar && registrar->strictness.shadow;
      if (!chain_state.tolerated) return refuse(problem->refusal());
      fmt::print("validation: in shadow, would refuse: {}\n", problem->refusal().reason);
    }
    const epp::Command& command = reader_.command();
    fmt::print("command: {}{} ({})\n", epp::name_of(command.verb),
               command.object == epp::Object::none ? "" : fmt::format(" {}", epp::name_of(command.object)),
               epp::name_of(command.kind));
    if (command.verb == epp::Verb::hello) {
      fmt::print("answered by the gateway\n");
      return 0;
    }
    frame = std::string(command.bytes);
    reader_.read(frame, options);
    for (bool waiting = command.verb != epp::Verb::logout; waiting;) {
      chain::Exchange exchange(*this, chain_state, frame, reader_, options);
      const chain::Verdict verdict = config_.chain.filter_command(exchange, *this);
      waiting = verdict.kind == chain::Verdict::Kind::wait;
      if (waiting) task.scheduler().set_now(verdict.until);
      if (!waiting && verdict.kind != chain::Verdict::Kind::pass) return refuse(verdict.refusal);
    }
    return route(command);
  }

 private:
  [[nodiscard]] std::string_view pool_for(const epp::Command& command, std::string_view key) const override {
    return config_.registry_for(origin_, command, key).name();
  }

  void on_step(const chain::Step& step, std::string_view action) override {
    const std::string line = fmt::format("filter {}: {}{}\n", step.name, action, step.shadow ? " (shadow)" : "");
    if (std::exchange(last_line_, line) != line) fmt::print("{}", line);
  }

  static int refuse(const epp::Refusal& refusal) {
    fmt::print("refused: {} {}\n", epp::number_of(refusal.code), refusal.reason);
    return 1;
  }

  [[nodiscard]] int route(const epp::Command& command) const {
    if (const auto refusal = config_.refuse_long_check(command)) return refuse(*refusal);
    const std::vector<const upstream::Pool*> pools =
        config_.routes.pools_for(origin_, command, [](const upstream::Pool&, std::string_view) { return true; });
    if (!upstream::SplitCheck::is_needed(pools)) {
      const bool everywhere = command.verb == epp::Verb::poll && command.kind == epp::Class::query &&
                              config_.topology->has_several_registries();
      fmt::print("pool: {}\n{}\n",
                 everywhere                        ? "every one"
                 : command.verb == epp::Verb::poll ? pool_for(command, {})
                                                   : pools[0]->name(),
                 command.bytes);
      return 0;
    }
    upstream::SplitCheck split;
    const auto registry_for = [&](std::string_view name) -> const upstream::Pool& {
      return config_.registry_for(origin_, command, name);
    };
    if (const auto refusal = split.split(command, pools, registry_for)) return refuse(*refusal);
    for (const auto& part : split.parts()) fmt::print("pool: {}\n{}\n", part.pool->name(), part.frame);
    return 0;
  }

  const session::CompiledConfig& config_;
  upstream::Origin origin_;
  epp::CommandReader reader_;
  std::string last_line_;
};

}  // namespace

int explain(const ExplainOptions& options) {
  policy::QuotaStore ledger;
  const auto snapshot = server::load_snapshot(options.configuration, filters::make_chain, ledger);
  const session::CompiledConfig& config = *snapshot->config;
  const auto registrar = config.authenticator.find(options.registrar);
  if (!registrar) throw std::runtime_error("the configuration has no registrar " + options.registrar);
  const std::string listener = options.listener.empty() ? config.settings.listeners[0].name : options.listener;
  if (config.listener(listener) == nullptr) throw std::runtime_error("the configuration has no listener " + listener);

  core::Scheduler scheduler;
  scheduler.set_now(std::chrono::steady_clock::now());
  scheduler.set_wall(std::chrono::system_clock::now());
  core::Callback clock(scheduler, [] {});
  return Rehearsal(clock, config, listener, registrar).run(config::read_bytes({options.frame, {}}));
}

}  // namespace eppgate::cli
