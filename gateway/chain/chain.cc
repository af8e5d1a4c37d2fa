#include "gateway/chain/chain.h"

#include <algorithm>
#include <utility>

#include "gateway/core/secret.h"
#include "gateway/epp/reply_reader.h"
#include "gateway/telemetry/log.h"

namespace eppgate::chain {
namespace {

using Kind = Verdict::Kind;

std::string_view action_of(const Verdict& verdict, bool edits) {
  if (verdict.kind == Kind::reply) return "reply";
  if (verdict.kind == Kind::close) return "close";
  if (verdict.kind == Kind::wait && verdict.hit) return "wait";
  return edits ? "rewrite" : "pass";
}

void note_wait(FilterChainState& chain_state, const Verdict& verdict) {
  chain_state.waits_until = verdict.until;
  chain_state.asks_again = verdict.again;
}

}  // namespace

bool Chain::admits(const Client& client, Observer& observer) const {
  return std::ranges::all_of(steps_, [&](const Step& step) {
    if (!step.match.admits(client) || step.filter->on_connect(client).kind == Kind::pass) return true;
    observer.on_step(step, "close");
    return step.shadow;
  });
}

std::vector<std::string> Chain::own_extensions() const {
  std::vector<std::string> uris;
  for (const Step& step : steps_) {
    if (!step.shadow && !step.filter->own_extension().empty()) uris.emplace_back(step.filter->own_extension());
  }
  return uris;
}

void Chain::reload(Client& client) const {
  for (const Step& step : steps_) {
    if (step.match.admits(client)) step.filter->on_reload(client);
  }
}

void Chain::close(const Client& client) const {
  for (const Step& step : steps_) step.filter->on_close(client);
}

Verdict Chain::judge(const Step& step, Verdict verdict, Exchange& exchange, Observer& observer) {
  const std::string_view action = action_of(verdict, !exchange.edits.empty());
  observer.on_step(step, action);
  if (action != "pass" && (step.shadow || action != "rewrite")) {
    const FilterChainState::Hit hit{step.name, step.shadow};
    if (std::ranges::count(exchange.chain_state_.hits, hit) == 0) exchange.chain_state_.hits.push_back(hit);
  }
  if (step.shadow || verdict.kind != Kind::pass) exchange.edits.clear();
  if (verdict.kind == Kind::pass || !verdict.hit) return verdict;
  if (step.shadow) return {};
  exchange.chain_state_.decided_by = step.name;
  return verdict;
}

// A step in shadow has been counted once already.
bool Chain::wants_recheck(std::size_t index, const FilterChainState& chain_state) const {
  const Recheck wish = steps_[index].filter->recheck();
  if (wish == Recheck::never) return false;
  return (wish == Recheck::always && !steps_[index].shadow) || !std::ranges::binary_search(chain_state.matched, index);
}

Verdict Chain::filter_command(Exchange& exchange, Observer& observer) const {
  FilterChainState& chain_state = exchange.chain_state_;
  note_wait(chain_state, {});
  chain_state.waits_for_others = false;
  for (; chain_state.next < steps_.size() + chain_state.steps_before_edit; ++chain_state.next) {
    const bool is_second_round = chain_state.next >= steps_.size();
    const std::size_t index = is_second_round ? chain_state.next - steps_.size() : chain_state.next;
    const Step& step = steps_[index];
    if (is_second_round && !wants_recheck(index, chain_state)) continue;
    if ((chain_state.invalid && !step.filter->sees_invalid_commands()) || !step.match.admits(exchange)) continue;
    exchange.step_ = index;
    const bool is_repeated = is_second_round && std::ranges::binary_search(chain_state.matched, index);
    if (!is_second_round && (chain_state.matched.empty() || chain_state.matched.back() != index))
      chain_state.matched.push_back(index);
    const bool held = chain_state.holds_session;
    Verdict verdict = step.filter->on_command(exchange);
    if (!is_repeated || verdict.kind != Kind::pass) verdict = judge(step, std::move(verdict), exchange, observer);
    if (step.shadow) chain_state.holds_session = held;
    if (!exchange.edits.empty()) {
      verdict = rewrite_command(step, exchange);
      chain_state.steps_before_edit = index;
    }
    if (verdict.kind == Kind::pass) continue;
    if (verdict.kind != Kind::wait) chain_state.refused_for = verdict.cause;
    if (verdict.cause != Cause::command) chain_state.bill.refund(exchange.client.task.scheduler());
    note_wait(chain_state, verdict);
    if (!verdict.again) ++chain_state.next;
    return verdict;
  }
  return {};
}

void Chain::take_over(FilterChainState& chain_state, const Chain& former, const core::Scheduler& clock) const {
  // A limit that was still making up its mind may have charged for some of the names.
  if (chain_state.asks_again)
    chain_state.bill.refund(clock, former.steps_[chain_state.next % former.steps_.size()].name);
  chain_state.bill.carry_over();

  // The names are views of the steps'.
  const auto own_name = [this](std::string_view name) {
    const auto step = std::ranges::find(steps_, name, &Step::name);
    return step != steps_.end() ? std::string_view(step->name) : std::string_view();
  };
  FilterChainState next{.trace_number = chain_state.trace_number,
                        .received_at = chain_state.received_at,
                        .waits_until = chain_state.asks_again ? core::Time() : chain_state.waits_until,
                        .decided_by = own_name(chain_state.decided_by),
                        .bill = std::move(chain_state.bill)};
  for (const FilterChainState::Hit& hit : chain_state.hits) {
    if (const std::string_view name = own_name(hit.filter); !name.empty()) next.hits.push_back({name, hit.is_shadow});
  }
  chain_state.release();
  chain_state = std::move(next);
}

Verdict Chain::rewrite_command(const Step& step, Exchange& exchange) {
  const epp::Verb verb = exchange.command.verb;
  const std::string id(verb == epp::Verb::login ? exchange.command.login.id.value : "");
  std::string rewritten;
  xml::append_spliced(rewritten, exchange.command.bytes, std::exchange(exchange.edits, {}));
  exchange.typed_command_.reset();
  exchange.command_tree_.reset();
  exchange.bytes_.swap(rewritten);
  const epp::Problem* problem = exchange.reader_.read(exchange.bytes_, exchange.options_);
  std::string fault;
  if (problem != nullptr && !(problem->from_grammar && exchange.chain_state_.tolerated)) {
    fault = problem->message;
  } else if (exchange.command.verb != verb || (verb == epp::Verb::login && exchange.command.login.id.value != id)) {
    fault = "its verb or clID changed";
  }
  if (fault.empty()) {
    if (!std::exchange(exchange.chain_state_.rewritten, true)) exchange.chain_state_.original.swap(rewritten);
    if (verb == epp::Verb::login) core::wipe(rewritten);
    return {};
  }
  exchange.bytes_.swap(rewritten);
  exchange.reader_.read(exchange.bytes_, exchange.options_);
  exchange.chain_state_.decided_by = step.name;
  log::warning(exchange.client.log_fields(), "filter {} would make a command of {} invalid: {}", step.name,
               exchange.registrar(), fault);
  return Verdict::reply(epp::Code::policy_error,
                        "the rule " + step.name + " cannot be applied to this command: " + fault);
}

Verdict Chain::filter_reply(Exchange& exchange, std::string& reply, Observer& observer) const {
  FilterChainState& chain_state = exchange.chain_state_;
  note_wait(chain_state, {});
  // Filters edit UTF-8. The original goes out if none of them does.
  std::string buffer;
  const xml::Transcoded text = xml::to_utf8(reply, buffer);
  const bool transcoded = text.error.empty() && !buffer.empty();
  while (!chain_state.reviewers.empty()) {
    exchange.step_ = chain_state.reviewers.back();
    exchange.reply_ = transcoded && !buffer.empty() ? &buffer : &reply;
    const Step& step = steps_[exchange.step_];
    Verdict verdict;
    if (step.match.admits(exchange.code)) verdict = judge(step, step.filter->on_reply(exchange), exchange, observer);
    if (!exchange.edits.empty()) {
      verdict = rewrite_reply(step, exchange);
      if (exchange.reply_ == &buffer) reply = std::exchange(buffer, {});
    }
    if (!verdict.again) chain_state.reviewers.pop_back();
    if (verdict.kind == Kind::pass) continue;
    note_wait(chain_state, verdict);
    return verdict;
  }
  return {};
}

// An edit may leave a reply no worse than it came.
Verdict Chain::rewrite_reply(const Step& step, Exchange& exchange) {
  std::string& reply = *exchange.reply_;
  std::string rewritten;
  xml::append_spliced(rewritten, reply, std::exchange(exchange.edits, {}));
  exchange.reply_tree_.reset();
  thread_local epp::CommandReader reader;
  const epp::ReadOptions options{exchange.options_.grammar, epp::Validation::known, exchange.options_.envelope, true};
  const auto badness = [&](std::string_view frame) {
    const epp::Problem* problem = reader.read(frame, options);
    if (problem == nullptr) return 0;
    return problem->from_grammar ? 1 : 2;
  };
  const int after = badness(rewritten);
  if (epp::read_reply_head(rewritten).code == exchange.code && (after == 0 || after <= badness(reply))) {
    reply.swap(rewritten);
    return {};
  }
  exchange.chain_state_.decided_by = step.name;
  log::warning(exchange.client.log_fields(), "filter {} would make a reply to {} invalid, or change its code",
               step.name, exchange.registrar());
  return Verdict::reply(epp::Code::failed, "the rule " + step.name + " cannot be applied to the registry's reply");
}

}  // namespace eppgate::chain
