#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string_view>
#include <vector>

struct io_uring;

namespace eppgate::net {

// Does the writes of one turn of a loop: with one system call for many where io_uring is allowed, else one by one.
// No write ever waits for its socket, so nothing is in flight between flushes.
class WriteBatcher {
 public:
  class Source {
   public:
    explicit Source(WriteBatcher& write_batcher) : write_batcher_(write_batcher) {}
    Source(const Source&) = delete;
    Source& operator=(const Source&) = delete;

   protected:
    struct Write {
      int socket = -1;
      std::string_view bytes;  // none to skip this flush
    };

    ~Source();

    // Asks for one write at the next flush.
    void want_write();
    virtual Write next_write() = 0;
    // `result` is a count of bytes, or minus an error number. It must not drop any source.
    virtual void on_written(std::ptrdiff_t result) = 0;

   private:
    friend class WriteBatcher;
    static constexpr std::size_t kNotQueued = SIZE_MAX;

    WriteBatcher& write_batcher_;
    std::size_t place_ = kNotQueued;
  };

  WriteBatcher();

  // False if nobody had asked for a write.
  bool flush();
  [[nodiscard]] bool has_io_uring() const { return ring_ != nullptr; }

 private:
  struct Entry {
    Source* source = nullptr;
    Source::Write write;
    std::ptrdiff_t result = 0;
  };

  void write_batch();
  // Returns how many entries it got through.
  std::size_t write_through_ring();

  std::unique_ptr<io_uring, void (*)(io_uring*)> ring_;
  std::vector<Source*> queue_;
  std::vector<Entry> batch_;
};

}  // namespace eppgate::net
