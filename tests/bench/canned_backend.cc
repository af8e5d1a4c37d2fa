// A registry that does no work: bench_canned_backend DELAY_MS... listens on one port for each delay.
// Each connection answers its commands one after another, taking that long for each. In place of a delay,
// "http" gives the same replies at once to POST requests.

#include <deque>
#include <list>

#include <fmt/core.h>

#include "gateway/epp/framing.h"
#include "gateway/epp/names.h"
#include "gateway/https/cookie.h"
#include "gateway/https/response.h"
#include "gateway/net/stream.h"
#include "tests/support/frames.h"

namespace eppgate::test {
namespace {

constexpr std::string_view kUsualTransaction = "bench-check";

const std::string& check_reply() {
  static const std::string reply = response(
      1000, std::string(kUsualTransaction), "canned-1",
      fmt::format(
          R"(<resData><domain:chkData xmlns:domain="{}"><domain:cd><domain:name avail="1">benchmark.test</domain:name></domain:cd></domain:chkData></resData>)",
          epp::kDomainUri));
  return reply;
}

// The load puts it last, with nothing to decode.
std::string_view transaction_of(std::string_view command) {
  constexpr std::string_view kTag = "<clTRID>";
  const std::size_t open = command.rfind(kTag);
  if (open == std::string_view::npos) return {};
  command.remove_prefix(open + kTag.size());
  return command.substr(0, command.find('<'));
}

void append_check_reply(std::string& out, std::string_view transaction) {
  static const std::size_t at = check_reply().find(kUsualTransaction);
  static std::string reply;
  reply.assign(check_reply()).replace(at, kUsualTransaction.size(), transaction);
  epp::append_frame(out, reply);
}

class CannedHttpConnection final : private core::ByteStreamReader {
 public:
  CannedHttpConnection(net::Loop& loop, core::Descriptor socket)
      : clock_(loop.scheduler()),
        wire_(net::Stream::as_byte_stream(std::make_unique<net::Stream>(loop, std::move(socket)))) {
    wire_->set_reader(*this);
  }

 private:
  void on_bytes(std::string_view bytes) override {
    static const std::string cookie = https::Cookie::new_token();
    for (reader_.feed(bytes); reader_.advance(config::kMiB) == https::RequestReader::Progress::whole;) {
      const bool has_cookie = !reader_.take().cookie.empty();
      https::write_response(wire_->output(), {check_reply(), has_cookie ? std::string_view() : cookie, true},
                            clock_.wall());
    }
  }
  void on_end(std::string_view /*error*/) override {}

  const core::Scheduler& clock_;
  std::unique_ptr<core::ByteStream> wire_;
  https::RequestReader reader_;
};

class CannedConnection final : public core::Task, private core::ByteStreamReader {
 public:
  CannedConnection(net::Loop& loop, core::Descriptor socket, core::Duration delay)
      : Task(loop.scheduler()),
        wire_(net::Stream::as_byte_stream(std::make_unique<net::Stream>(loop, std::move(socket)))),
        delay_(delay) {
    wire_->set_reader(*this);
    epp::append_frame(wire_->output(), greeting());
  }

  [[nodiscard]] bool ended() const { return !wire_; }

 private:
  void on_bytes(std::string_view bytes) override {
    for (framer_.feed(bytes); framer_.status() == epp::Framer::Status::whole;) {
      const std::string_view frame = framer_.take();
      if (const std::string_view start = frame.substr(0, 120); start.find("<check") == std::string_view::npos) {
        epp::append_frame(wire_->output(), start.find("<hello") != std::string_view::npos
                                               ? greeting()
                                               : response(start.find("<logout") != std::string_view::npos ? 1500 : 1000,
                                                          std::string(transaction_of(frame))));
      } else if (delay_ == core::Duration()) {
        append_check_reply(wire_->output(), transaction_of(frame));
      } else {
        if (owed_.empty()) next_ = now() + delay_;
        owed_.emplace_back(transaction_of(frame));
      }
    }
    framer_.keep();
    wake();
  }

  void on_end(std::string_view /*error*/) override {
    closed_ = true;
    wake();
  }

  void run() override {
    if (closed_) return wire_.reset();
    for (; !owed_.empty() && next_ <= now(); owed_.pop_front(), next_ += delay_)
      append_check_reply(wire_->output(), owed_.front());
    if (!owed_.empty()) wake_by(next_);
  }

  std::unique_ptr<core::ByteStream> wire_;
  epp::Framer framer_{SIZE_MAX};
  core::Duration delay_;
  core::Time next_;
  std::deque<std::string> owed_;  // their clTRIDs
  bool closed_ = false;
};

}  // namespace
}  // namespace eppgate::test

int main(int argc, char** argv) try {
  using namespace eppgate;  // NOLINT(google-build-using-namespace)
  net::raise_file_limit();
  net::Loop loop;
  std::list<core::Descriptor> sockets;
  std::list<net::Acceptor> acceptors;
  std::list<test::CannedConnection> connections;
  std::list<test::CannedHttpConnection> http_connections;
  for (int i = 1; i < argc; ++i) {
    const int socket = sockets
                           .emplace_back(net::listen_on(config::SocketAddress{
                               config::Address::parse("127.0.0.1").value_or(config::Address{}), 0}))
                           .get();
    acceptors.emplace_back(loop, socket, [&, kind = std::string(argv[i])](core::Descriptor connection) {
      while (!connections.empty() && connections.front().ended()) connections.pop_front();
      if (!connection) return;
      if (kind == "http") {
        http_connections.emplace_back(loop, std::move(connection));
      } else {
        connections.emplace_back(loop, std::move(connection), std::chrono::milliseconds(std::stoi(kind)));
      }
    });
    fmt::print(stderr, "listening on {}\n", net::local_address_of(socket).text());
  }
  loop.run();
} catch (const std::exception& error) {
  static_cast<void>(std::fputs(error.what(), stderr));
  return 1;
}
