#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "gateway/downstream/close_reason.h"
#include "gateway/epp/result.h"

namespace eppgate::downstream {

// One whole command. The views last until its downstream is next used.
struct Document {
  std::string_view bytes;
  const epp::Refusal* objection = nullptr;  // if the client's dialect does not allow it
};

// Hears from a downstream. During these calls it must neither change that nor drop it.
class CommandSink {
 public:
  [[nodiscard]] virtual bool has_room() const = 0;
  virtual void take(const Document& command) = 0;
  // Bytes have come, whether or not they made a command.
  virtual void on_input() = 0;
  // No more will come. Without an `error` the client may still be reading.
  virtual void on_end(std::string_view error) = 0;
  // Replies that had backed up have left.
  virtual void on_drained() = 0;

 protected:
  ~CommandSink() = default;
};

// A registrar as a session sees it: whole commands in, and replies out. A command is handed to the sink as it arrives,
// which saves a copy, and otherwise waits for next_command(). Dropping it is an orderly close.
class Downstream {
 public:
  struct ReplyFacts {
    bool is_of_sent_transform = false;  // a registry has seen the command, and must not see it again
    bool ends_session = false;
    bool is_logged_in = false;
  };

  Downstream() = default;
  Downstream(const Downstream&) = delete;
  Downstream& operator=(const Downstream&) = delete;
  virtual ~Downstream() = default;

  virtual void attach(CommandSink& sink) = 0;
  virtual void set_max_frame(std::size_t bytes) = 0;
  virtual std::optional<Document> next_command() = 0;
  // After next_command() has found none: why there will never be one. Usually empty.
  [[nodiscard]] virtual std::string framing_fault() const = 0;
  // The bytes that it has read, and not yet handed over.
  [[nodiscard]] virtual std::size_t buffered() const = 0;
  virtual void set_reading(bool is_reading) = 0;
  // Drops what it has read and will read. Replies still leave.
  virtual void close_input(CloseReason reason) = 0;

  virtual void greet(std::string_view greeting) = 0;
  // Returns the code that the client gets instead, if its dialect has no form for the reply.
  virtual std::optional<epp::Code> write_reply(std::string_view reply, const ReplyFacts& facts) = 0;
  // Whether the client has so much left to read that it should get no more.
  [[nodiscard]] virtual bool is_backed_up() const = 0;
  // False if it is known that nobody will read the next reply.
  [[nodiscard]] virtual bool is_heard() const = 0;
};

}  // namespace eppgate::downstream
