// A registry whose replies fit their commands, on one port. bench_working_backend takes one of:
//   database                    checks take what they take on Namingo, one at a time over all connections
//   day CERTIFICATE KEY CA      over TLS, each command takes 5 ms and gets one of the corpus's replies

#include <deque>
#include <list>

#include <fmt/core.h>

#include "gateway/epp/command_reader.h"
#include "gateway/epp/framing.h"
#include "gateway/epp/reply_reader.h"
#include "gateway/net/stream.h"
#include "gateway/schema/load.h"
#include "tests/support/frames.h"

namespace eppgate::test {
namespace {

using namespace std::chrono_literals;

// 1.15 ms for one name, and 3.46 ms for ten.
constexpr core::Duration kTimeOfCheck = 893us;
constexpr core::Duration kTimeOfName = 257us;
constexpr core::Duration kTimeOfCommand = 5ms;

struct Answer {
  core::Time due_at;
  std::string frame;
};

class Registry {
 public:
  explicit Registry(bool has_database) : has_database_(has_database) {
    for (const CorpusFrame& frame : has_database ? std::vector<CorpusFrame>() : corpus_frames()) {
      const std::string_view transaction = epp::find_raw_text(frame.text, "clTRID");
      if (!frame.valid || transaction.empty() || epp::read_reply_head(frame.text).code != epp::Code::ok) continue;
      const std::string_view text = frame.text;
      replies_.emplace_back(std::string(text.begin(), transaction.begin()), std::string(transaction.end(), text.end()));
    }
  }

  Answer answer(std::string_view frame, core::Time now) {
    reader_.read(frame, {grammar_.get(), epp::Validation::well_formed});
    const epp::Command& command = reader_.command();
    const std::string transaction(command.transaction);
    if (command.verb == epp::Verb::hello) return {now, greeting()};
    if (command.verb <= epp::Verb::logout)
      return {now, response(command.verb == epp::Verb::login ? 1000 : 1500, transaction)};
    ++answered_;
    if (!has_database_) {
      const auto& [before, after] = replies_.at(answered_ % replies_.size());
      return {now + kTimeOfCommand, before + transaction + after};
    }
    std::string data = fmt::format(R"(<resData><chkData xmlns="{}">)", epp::kDomainUri);
    for (const epp::Field& key : command.keys) data += fmt::format(R"(<cd><name avail="1">{}</name></cd>)", key.value);
    free_at_ = std::max(free_at_, now) + kTimeOfCheck + kTimeOfName * std::ssize(command.keys);
    return {free_at_,
            response(1000, transaction, "database-" + std::to_string(answered_), data + "</chkData></resData>")};
  }

 private:
  bool has_database_;
  std::shared_ptr<const schema::Grammar> grammar_ = schema::load_grammar();
  epp::CommandReader reader_;
  std::vector<std::pair<std::string, std::string>> replies_;  // each cut at its clTRID
  std::size_t answered_ = 0;
  core::Time free_at_;
};

class WorkingConnection final : public core::Task, private core::ByteStreamReader {
 public:
  WorkingConnection(net::Loop& loop, core::Descriptor socket, const net::ServerTls* tls, Registry& registry)
      : Task(loop.scheduler()),
        registry_(registry),
        wire_(net::Stream::as_byte_stream(
            std::make_unique<net::Stream>(loop, std::move(socket), tls != nullptr ? tls->start() : nullptr))) {
    wire_->set_reader(*this);
    epp::append_frame(wire_->output(), greeting());
  }

 private:
  void on_bytes(std::string_view bytes) override {
    for (framer_.feed(bytes); framer_.status() == epp::Framer::Status::whole;)
      owed_.push_back(registry_.answer(framer_.take(), now()));
    framer_.keep();
    wake();
  }

  void on_end(std::string_view /*error*/) override {
    is_closed_ = true;
    wake();
  }

  void run() override {
    if (is_closed_) return wire_.reset();
    for (; !owed_.empty() && owed_.front().due_at <= now(); owed_.pop_front())
      epp::append_frame(wire_->output(), owed_.front().frame);
    if (!owed_.empty()) wake_by(owed_.front().due_at);
  }

  Registry& registry_;
  std::unique_ptr<core::ByteStream> wire_;
  epp::Framer framer_{SIZE_MAX};
  std::deque<Answer> owed_;
  bool is_closed_ = false;
};

}  // namespace
}  // namespace eppgate::test

int main(int argc, char** argv) try {
  using namespace eppgate;  // NOLINT(google-build-using-namespace)
  const std::vector<std::string> arguments(argv + 1, argv + argc);
  net::raise_file_limit();
  std::optional<net::ServerTls> tls;
  if (arguments.at(0) == "day")
    tls.emplace(config::ListenerTls{{arguments.at(1)}, {arguments.at(2)}, {{arguments.at(3)}}},
                std::make_shared<net::Pins>());
  net::Loop loop;
  const auto registry = std::make_unique<test::Registry>(!tls);
  std::list<test::WorkingConnection> connections;
  const core::Descriptor socket = net::listen_on(config::SocketAddress{*config::Address::parse("127.0.0.1"), 0});
  const net::Acceptor acceptor(loop, socket.get(), [&](core::Descriptor connection) {
    if (connection) connections.emplace_back(loop, std::move(connection), tls ? &*tls : nullptr, *registry);
  });
  fmt::print(stderr, "listening on {}\n", net::local_address_of(socket.get()).text());
  loop.run();
} catch (const std::exception& error) {
  static_cast<void>(std::fputs(error.what(), stderr));
  return 1;
}
