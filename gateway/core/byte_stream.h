#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace eppgate::core {

// Hears from a wire. It must not drop the wire during these calls, only on a turn of its own.
class ByteStreamReader {
 public:
  virtual void on_bytes(std::string_view bytes) = 0;
  // No more bytes will come. Without an `error` the peer may still be reading.
  virtual void on_end(std::string_view error) = 0;
  // Output that had backed up has left.
  virtual void on_drained() {}

 protected:
  ~ByteStreamReader() = default;
};

// A byte stream as the state machines see it. Dropping it is an orderly close: what was written still leaves.
class ByteStream {
 public:
  struct Objection {
    std::uint16_t code;
    std::string reason;
  };

  struct ReplyFacts {
    bool is_of_sent_transform = false;  // a registry has seen the command, and must not see it again
    bool ends_session = false;
  };

  ByteStream() = default;
  ByteStream(const ByteStream&) = delete;
  ByteStream& operator=(const ByteStream&) = delete;
  virtual ~ByteStream() = default;

  virtual void set_reader(ByteStreamReader& reader) = 0;
  // What is appended leaves at the end of the loop's turn, in one write.
  virtual std::string& output() = 0;
  // The output holds a secret.
  virtual void wipe_once_sent() {}
  [[nodiscard]] virtual std::size_t backlog() const = 0;
  [[nodiscard]] virtual bool is_connected() const { return true; }
  // False if it is known that nobody will read the next reply.
  [[nodiscard]] virtual bool is_heard() const { return true; }
  // Bytes that a translating wire has read but not yet passed on.
  [[nodiscard]] virtual std::size_t held_input() const { return 0; }
  // A translating wire is asked this once for each frame that it has passed on.
  virtual std::optional<Objection> take_objection() { return {}; }
  // After each reply. If a translating wire could not show it, the code that the client gets instead.
  virtual std::optional<std::uint16_t> finish_reply(const ReplyFacts& /*facts*/) { return {}; }
  virtual void set_reading(bool reading) = 0;
  // Forgets unsent output, so that dropping the wire closes it at once.
  virtual void abort() = 0;
};

}  // namespace eppgate::core
