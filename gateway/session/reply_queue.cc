#include "gateway/session/reply_queue.h"

#include <utility>

namespace eppgate::session {

ReplyQueue::~ReplyQueue() {
  if (stats_->sessions != nullptr) stats_->sessions->add(-1);
}

void ReplyQueue::count_under(RegistrarStats& stats) {
  stats_ = &stats;
  stats_->sessions->add();
}

Slot& ReplyQueue::push(const config::Strictness& strictness) {
  static const epp::Command unread;
  Slot& slot = *slots_.emplace_back(context_.take_slot());
  slot.stage = Slot::Stage::filtering;
  slot.config = context_.config();
  slot.options = slot.config->read_options(strictness);
  slot.number = ++frames_;
  slot.chain_state.reset(context_.scheduler.now());
  for (std::string* text :
       {&slot.bytes, &slot.transaction, &slot.audited_names, &slot.audited_tlds, &slot.operation_name})
    text->clear();
  slot.describe(unread);
  slot.counted_bytes = 0;
  slot.conclusion = {};
  slot.login_result = slot.restore = {};
  slot.login_backend = nullptr;
  slot.backend_time = {};
  return slot;
}

void ReplyQueue::fill(Slot& slot, const epp::Command& command) {
  slot.bytes = command.bytes;
  slot.counted_bytes = slot.bytes.size();
  bytes_ += slot.counted_bytes;
  slot.transaction = command.transaction;
  slot.describe(command);
  audit_.note_command(slot, command);
}

void ReplyQueue::pop(bool delivered) {
  const Slot& slot = front();
  context_.count_command(*stats_, slot);
  audit_.write_result_of(slot, delivered);
  bytes_ -= slot.counted_bytes;
  context_.recycle(std::move(slots_.front()));
  slots_.erase(slots_.begin());
}

void ReplyQueue::abandon() {
  while (!empty()) {
    if (front().stage != Slot::Stage::reviewing) front().conclusion.unknown = true;
    pop(false);
  }
}

}  // namespace eppgate::session
