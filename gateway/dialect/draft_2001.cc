#include "gateway/dialect/draft_2001.h"

#include <deque>
#include <utility>

#include "gateway/dialect/old_framer.h"
#include "gateway/dialect/translation.h"
#include "gateway/epp/framing.h"

namespace eppgate::dialect {
namespace {

class Draft2001Wire final : public core::ByteStream, public core::Task, private core::ByteStreamReader {
 public:
  Draft2001Wire(core::Scheduler& scheduler, std::unique_ptr<core::ByteStream> client, Options options)
      : Task(scheduler), client_(std::move(client)), options_(std::move(options)) {}

  ~Draft2001Wire() override { translate_replies(); }

  void set_reader(core::ByteStreamReader& reader) override {
    session_ = &reader;
    client_->set_reader(*this);
  }

  std::string& output() override {
    wake();
    return replies_;
  }

  [[nodiscard]] std::size_t backlog() const override { return replies_.size() + client_->backlog(); }
  [[nodiscard]] std::size_t held_input() const override { return commands_.buffered(); }

  std::optional<Objection> take_objection() override {
    const std::optional<epp::Refusal> refusal = std::move(refusals_.front());
    refusals_.pop_front();
    if (!refusal) return {};
    return Objection{static_cast<std::uint16_t>(refusal->code), refusal->reason};
  }

  std::optional<std::uint16_t> finish_reply(const ReplyFacts& /*facts*/) override { return translate_replies(); }

  void set_reading(bool reading) override { client_->set_reading(reading); }
  void abort() override { client_->abort(); }

 private:
  void on_bytes(std::string_view bytes) override {
    if (overflowed_) return;
    commands_.feed(bytes);
    std::string modern;
    while (const auto frame = commands_.take()) {
      Translated command = to_modern(*frame, options_.envelope, asked_.emplace_back());
      epp::append_frame(modern, command.frame);
      refusals_.push_back(std::move(command.refusal));
    }
    if (commands_.buffered() > options_.max_frame) {
      // The session refuses this length as it would any frame over its limit.
      std::string oversized;
      epp::append_frame(oversized, std::string(commands_.buffered(), ' '));
      modern += oversized.substr(0, epp::kHeaderBytes);
      commands_ = {};
      overflowed_ = true;
    }
    session_->on_bytes(modern);
  }

  void on_end(std::string_view error) override { session_->on_end(error); }
  void on_drained() override { session_->on_drained(); }

  void run() override {
    translate_replies();
    session_->on_drained();
  }

  // Returns the code that replaces that of the last one, if any does.
  std::optional<std::uint16_t> translate_replies() {
    std::optional<std::uint16_t> shown;
    epp::Framer framer(SIZE_MAX);
    for (framer.feed(replies_); framer.status() == epp::Framer::Status::whole;) {
      if (asked_.empty()) asked_.emplace_back();  // the session's last word on a frame that never ended
      // Clients of the time read lines until one ends in </epp>.
      const Translated reply = to_2001(framer.take(), asked_.front());
      client_->output().append(reply.frame).append("\r\n");
      shown = reply.refusal ? std::optional(static_cast<std::uint16_t>(reply.refusal->code)) : std::nullopt;
      asked_.pop_front();
    }
    replies_.clear();
    return shown;
  }

  std::unique_ptr<core::ByteStream> client_;
  Options options_;
  core::ByteStreamReader* session_ = nullptr;
  OldFramer commands_;
  bool overflowed_ = false;
  std::deque<Asked> asked_{1};                        // the first is for the greeting
  std::deque<std::optional<epp::Refusal>> refusals_;  // for each command that the session has yet to take
  std::string replies_;
};

}  // namespace

std::unique_ptr<core::ByteStream> speak_draft_2001(core::Scheduler& scheduler, std::unique_ptr<core::ByteStream> client,
                                                   Options options) {
  return std::make_unique<Draft2001Wire>(scheduler, std::move(client), std::move(options));
}

}  // namespace eppgate::dialect
