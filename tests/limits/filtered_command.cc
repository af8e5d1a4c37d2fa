#include "tests/limits/filtered_command.h"

#include "tests/support/frames.h"

namespace eppgate::test {

FilteredCommand::FilteredCommand(core::Scheduler& scheduler, std::shared_ptr<const session::CompiledConfig> config,
                                 const model::Command& command)
    : Task(scheduler),
      Client(*this, 1, {}, "main"),
      config_(std::move(config)),
      options_(config_->read_options({})),
      bytes_(command.verb == "check" ? check(command.names) : create(command.names[0])) {
  registrar = config_->authenticator.find(command.registrar.id);
  chain_state_.reset(now());
  wake();
}

void FilteredCommand::finish(std::optional<int> code) {
  code_ = static_cast<epp::Code>(code.value_or(2400));
  is_relayed_ = code.has_value();
  wake();
}

void FilteredCommand::run() {
  using Kind = chain::Verdict::Kind;
  if (is_done_) return;
  thread_local epp::CommandReader reader;
  reader.read(bytes_, options_);
  chain::Exchange exchange(*this, chain_state_, bytes_, reader, options_);
  if (fate_ == model::Limits::kWaits) {
    const chain::Verdict verdict = config_->chain.filter_command(exchange, *this);
    if (verdict.kind == Kind::wait) return wake_by(verdict.until);
    fate_ = verdict.kind == Kind::pass ? model::Limits::kSent : chain_state_.decided_by;
    if (verdict.kind != Kind::pass) code_ = verdict.refusal.code;
  }
  if (code_ == epp::Code::none) return;
  chain_state_.conclude(code_, is_relayed_, false, scheduler());
  exchange.code = code_;
  std::string reply = response(epp::number_of(code_), "test-1");
  if (const chain::Verdict verdict = config_->chain.filter_reply(exchange, reply, *this); verdict.kind == Kind::wait)
    return wake_by(verdict.until);
  chain_state_.release();
  is_done_ = true;
}

}  // namespace eppgate::test
