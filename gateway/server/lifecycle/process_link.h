#pragma once

#include <functional>
#include <memory>
#include <string>

#include "gateway/core/byte_stream.h"
#include "gateway/net/loop.h"
#include "gateway/server/json.h"

namespace eppgate::server {

// Carries messages between a process and the one that has replaced it, each a JSON object with a "type" on one line.
// The two may be of different releases, so both pass over what they do not know, and fields are only ever added.
class ProcessLink final : public core::Task, private core::ByteStreamReader {
 public:
  // Neither function may drop the link.
  ProcessLink(net::Loop& loop, core::Descriptor socket, std::function<void(const Json&)> on_message,
              std::function<void()> on_closed);

  void send(const Json& message);
  [[nodiscard]] bool is_open() const { return stream_ != nullptr; }
  // The other process is not reading. What can wait should.
  [[nodiscard]] bool is_backed_up() const;

 private:
  void run() override;
  void on_bytes(std::string_view bytes) override;
  void on_end(std::string_view error) override;

  std::unique_ptr<core::ByteStream> stream_;
  std::function<void(const Json&)> on_message_;
  std::function<void()> on_closed_;
  std::string input_;
  bool has_ended_ = false;
};

}  // namespace eppgate::server
