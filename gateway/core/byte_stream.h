#pragma once

#include <cstddef>
#include <string>
#include <string_view>

namespace eppgate::core {

// Hears from a stream. It must not drop the stream during these calls, only on a turn of its own.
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
  virtual void set_reading(bool reading) = 0;
  // Forgets unsent output, so that dropping the stream closes it at once.
  virtual void abort() = 0;
};

}  // namespace eppgate::core
