#include "gateway/chain/exchange.h"

#include <algorithm>
#include <atomic>
#include <random>

namespace eppgate::chain {

std::any& Client::memory_of(const void* filter) {
  for (auto& [owner, memory] : memories) {
    if (owner == filter) return memory;
  }
  return memories.emplace_back(filter, std::any()).second;
}

void FilterChainState::conclude(epp::Code code, bool relayed, bool is_unknown, const core::Scheduler& clock) {
  if (std::exchange(is_concluded, true)) return;
  if (is_unknown) return bill.presume_outcome();
  const bool is_failure = code == epp::Code::failed || (code == epp::Code::failed_closing && !refused_for);
  if (refused_for == Cause::gateway || (!relayed && is_failure && refused_for != Cause::limit)) bill.waive(clock);
}

const xml::Node& Exchange::command_tree() {
  if (!command_tree_) command_tree_ = xml::parse_tree(command.bytes).value_or(xml::Node{});
  return *command_tree_;
}

const TypedTree& Exchange::typed_command() {
  if (!typed_command_) typed_command_.emplace(grammar(), command_tree());
  return *typed_command_;
}

const xml::Node& Exchange::reply_tree() {
  if (!reply_tree_) reply_tree_ = xml::parse_tree(*reply_).value_or(xml::Node{});
  return *reply_tree_;
}

const xml::Node& Exchange::object() {
  const xml::Node& verb = command_tree()["command"][epp::name_of(command.verb)];
  return verb.children.empty() ? verb[""] : verb.children.front();
}

std::any& Exchange::note() {
  if (chain_state_.notes.size() <= step_) chain_state_.notes.resize(step_ + 1);
  return chain_state_.notes[step_];
}

std::uint32_t Exchange::trace_number() {
  static std::atomic<std::uint32_t> next{std::random_device()()};
  if (!chain_state_.trace_number) chain_state_.trace_number = next.fetch_add(1, std::memory_order_relaxed);
  return *chain_state_.trace_number;
}

void Exchange::ask_for_reply() {
  if (std::ranges::count(chain_state_.reviewers, step_) == 0) chain_state_.reviewers.push_back(step_);
}

}  // namespace eppgate::chain
