#pragma once

#include <list>

#include "gateway/session/context.h"

namespace eppgate::session {

// A session's commands that are owed a reply, in the order sent. They come from the worker's spares and go back there.
class CommandQueue {
 public:
  explicit CommandQueue(Context& context) : context_(context) {}

  // `document` is null for bytes in which no command was found, which are owed a last word all the same.
  ActiveCommand& push(chain::Client& client, const downstream::Document* document, epp::FrameTemplateCache* templates) {
    std::list<ActiveCommand>& spares = context_.spare_commands;
    if (spares.empty()) spares.emplace_back(context_);
    commands_.splice(commands_.end(), spares, spares.begin());
    ActiveCommand& command = commands_.back();
    command.begin(client, ++received_);
    if (document != nullptr) command.read(*document, templates);
    bytes_ += command.received_bytes();
    return command;
  }

  void pop() {
    constexpr std::size_t kMaxSpares = 2048;
    std::list<ActiveCommand>& spares = context_.spare_commands;
    bytes_ -= front().received_bytes();
    if (front().end() && spares.size() < kMaxSpares) {
      spares.splice(spares.begin(), commands_, commands_.begin());
    } else {
      commands_.pop_front();
    }
  }

  [[nodiscard]] bool empty() const { return commands_.empty(); }
  [[nodiscard]] std::size_t size() const { return commands_.size(); }
  [[nodiscard]] std::size_t bytes() const { return bytes_; }
  [[nodiscard]] const ActiveCommand& back() const { return commands_.back(); }
  ActiveCommand& back() { return commands_.back(); }
  ActiveCommand& front() { return commands_.front(); }
  std::list<ActiveCommand>::iterator begin() { return commands_.begin(); }
  std::list<ActiveCommand>::iterator end() { return commands_.end(); }

 private:
  Context& context_;
  std::list<ActiveCommand> commands_;
  std::uint64_t received_ = 0;
  std::size_t bytes_ = 0;
};

}  // namespace eppgate::session
