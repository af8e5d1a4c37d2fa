#include "gateway/chain/exchange.h"

namespace eppgate::chain {

std::any& Client::memory_of(const void* filter) {
  for (auto& [owner, memory] : memories) {
    if (owner == filter) return memory;
  }
  return memories.emplace_back(filter, std::any()).second;
}

const xml::Node& Exchange::command_tree() {
  if (!command_tree_) command_tree_ = xml::parse_tree(command.bytes).value_or(xml::Node{});
  return *command_tree_;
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
  if (passage_.notes.size() <= step_) passage_.notes.resize(step_ + 1);
  return passage_.notes[step_];
}

void Exchange::ask_for_reply() {
  if (passage_.reviewers.empty() || passage_.reviewers.back() != step_) passage_.reviewers.push_back(step_);
}

}  // namespace eppgate::chain
