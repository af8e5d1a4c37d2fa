#pragma once

#include "gateway/downstream/stream_downstream.h"
#include "gateway/epp/framing.h"

namespace eppgate::downstream {

// A client of RFC 5734, whose frames each begin with their length.
class FramedDownstream final : public StreamDownstream {
 public:
  explicit FramedDownstream(std::unique_ptr<core::ByteStream> stream) : StreamDownstream(std::move(stream)) {}

  void set_max_frame(std::size_t bytes) override { framer_.set_max_frame(bytes); }

  std::optional<Document> next_command() override {
    if (framer_.status() == epp::Framer::Status::whole) return Document{framer_.take()};
    framer_.keep();  // which frees the buffer of a large frame
    return {};
  }

  [[nodiscard]] std::string framing_fault() const override {
    return framer_.status() == epp::Framer::Status::bad_length ? framer_.explain_bad_length() : "";
  }

  [[nodiscard]] std::size_t buffered() const override { return framer_.buffered(); }
  void greet(std::string_view greeting) override { epp::append_frame(output(), greeting); }

  std::optional<epp::Code> write_reply(std::string_view reply, const ReplyFacts& /*facts*/) override {
    epp::append_frame(output(), reply);
    return {};
  }

 private:
  void feed(std::string_view bytes) override { framer_.feed(bytes); }
  void keep_unread() override { framer_.keep(); }
  void drop_unread() override { framer_.clear(); }

  epp::Framer framer_{0};
};

}  // namespace eppgate::downstream
