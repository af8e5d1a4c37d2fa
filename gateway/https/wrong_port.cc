#include "gateway/https/wrong_port.h"

#include "gateway/https/response.h"

namespace eppgate::https {
namespace {

// Some EPP clients offer HTTP only because their TLS library does.
constexpr core::Duration kWaitForRequest = std::chrono::milliseconds(250);

class WatchedStream final : public core::ByteStream, public core::Task, private core::ByteStreamReader {
 public:
  WatchedStream(core::Scheduler& scheduler, std::unique_ptr<core::ByteStream> client)
      : Task(scheduler), client_(std::move(client)) {
    wake_by(now() + kWaitForRequest);
  }
  ~WatchedStream() override { release_output(); }

  void set_reader(core::ByteStreamReader& reader) override {
    session_ = &reader;
    client_->set_reader(*this);
  }
  std::string& output() override { return speaks_ == Speaks::epp ? client_->output() : held_; }
  [[nodiscard]] std::size_t backlog() const override { return client_->backlog(); }
  void set_reading(bool reading) override { client_->set_reading(reading); }
  void abort() override { client_->abort(); }

 private:
  enum class Speaks : std::uint8_t { unknown, epp, http };

  void on_bytes(std::string_view bytes) override {
    const bool is_request = bytes.starts_with("GET ") || bytes.starts_with("POST ") || bytes.starts_with("HEAD ");
    if (speaks_ == Speaks::unknown && is_request) {
      speaks_ = Speaks::http;
      write_fault(client_->output(),
                  {Status::bad_request,
                   "this port serves EPP over TCP (RFC 5734), not HTTP; it has no pages for a "
                   "browser, and a client for EPP over HTTPS needs another port"},
                  scheduler().wall(), !bytes.starts_with("HEAD "));
    }
    release_output();
    session_->on_bytes(bytes);
  }
  void on_end(std::string_view error) override { session_->on_end(error); }
  void on_drained() override { session_->on_drained(); }
  void run() override { release_output(); }

  void release_output() {
    if (speaks_ != Speaks::unknown) return;
    speaks_ = Speaks::epp;
    client_->output().append(std::exchange(held_, {}));
  }

  std::unique_ptr<core::ByteStream> client_;
  core::ByteStreamReader* session_ = nullptr;
  Speaks speaks_ = Speaks::unknown;
  std::string held_;
};

}  // namespace

std::unique_ptr<core::ByteStream> watch_for_http(core::Scheduler& scheduler, std::unique_ptr<core::ByteStream> client) {
  return std::make_unique<WatchedStream>(scheduler, std::move(client));
}

}  // namespace eppgate::https
