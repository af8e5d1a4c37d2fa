// The load client. It logs its sessions in, says "ready", and then for each line "SECONDS" on its standard input
// sends commands for that long and prints what it measured as JSON. It ends with its input.

#include "gateway/schema/load.h"

#include <algorithm>
#include <deque>
#include <iostream>
#include <map>
#include <random>

#include <fmt/core.h>

#include "gateway/epp/command_reader.h"
#include "gateway/epp/framing.h"
#include "gateway/epp/reply_reader.h"
#include "gateway/epp/transaction.h"
#include "gateway/net/stream.h"
#include "tests/support/frames.h"

namespace eppgate::test {
namespace {

using namespace std::chrono_literals;

constexpr std::string_view kSerial = "\1-------";

struct Load {
  std::map<std::string, std::string> options;  // given as name=value
  net::Loop loop;
  std::vector<std::string> frames;  // sent in turn, with a serial number for each kSerial
  std::size_t sent = 0;
  std::size_t logged_in = 0;
  std::size_t waiting = 0;
  core::Time until;
  std::vector<core::Duration> latencies;

  [[nodiscard]] std::size_t number(const std::string& name, std::size_t otherwise) const {
    return options.contains(name) ? std::stoul(options.at(name)) : otherwise;
  }

  // Some registries refuse a clTRID that they have seen.
  void append_next(std::string& out) {
    static const std::size_t first = std::random_device()();
    const std::string& frame = frames[sent++ % frames.size()];
    const std::size_t start = out.size();
    out += frame;
    for (std::size_t at = out.find('\1', start); at != std::string::npos; at = out.find('\1', at))
      out.replace(at, kSerial.size(), fmt::format("{:08x}", (first + sent) & 0xFFFFFFFF));
  }
  [[nodiscard]] const std::string& next_frame() const { return frames[sent % frames.size()]; }
};

[[noreturn]] void give_up(std::string_view why) {
  fmt::print(stderr, "load: {}\n", why);
  std::_Exit(1);
}

class LoadSession final : public core::Task, private core::ByteStreamReader {
 public:
  LoadSession(Load& load, const net::ClientTls& tls, std::size_t number)
      : Task(load.loop.scheduler()),
        load_(load),
        registrar_("Client" + std::to_string(number % load.number("registrars", 1))),
        depth_(load.number("depth", 1)),
        interval_(std::chrono::milliseconds(load.number("interval_ms", 0))),
        forgives_timer_(load.number("forgive_timer", 0) != 0),
        speaks_http_(load.number("http", 0) != 0),
        wire_(net::dial(load.loop, {"127.0.0.1", static_cast<std::uint16_t>(load.number("port", 0))}, &tls)) {
    wire_->set_reader(*this);
    if (speaks_http_) write_head(0);
  }

  // With an interval, commands fall due on a fixed schedule, and are timed from then however late they leave. With
  // forgive_timer, only lateness that an earlier reply caused counts, since our own timer adds up to a millisecond.
  void start(double phase) {
    due_ = now() + std::chrono::duration_cast<core::Duration>(interval_ * phase);
    ++load_.waiting;
    running_ = true;
    wake();
  }

 private:
  void on_bytes(std::string_view bytes) override {
    if (speaks_http_) {
      take_responses(bytes);
    } else {
      for (framer_.feed(bytes); framer_.status() == epp::Framer::Status::whole;) on_reply(framer_.take());
      framer_.keep();
    }
    wake();
  }

  // Both proxies write a Content-Length.
  void take_responses(std::string_view bytes) {
    for (responses_ += bytes; responses_.find("\r\n\r\n") != std::string::npos;) {
      const std::string_view head = std::string_view(responses_).substr(0, responses_.find("\r\n\r\n") + 4);
      const auto field = [head](std::string_view name) {
        const std::size_t at = head.find(name);
        const std::string_view rest = at == std::string_view::npos ? "" : head.substr(at + name.size());
        return std::string(rest.substr(0, rest.find_first_of(";\r")));
      };
      if (!head.starts_with("HTTP/1.1 200")) give_up(responses_);
      const std::size_t length = std::stoul(field("Content-Length: "));
      if (responses_.size() < head.size() + length) return;
      if (frames_ == 1) cookie_ = field("Set-Cookie: ");
      on_reply(std::string_view(responses_).substr(head.size(), length));
      responses_.erase(0, head.size() + length);
    }
  }

  void on_reply(std::string_view reply) {
    if (frames_++ == 0) {
      const core::Secret frame = epp::with_transaction(login(registrar_), epp::fresh_transaction("bench"));
      write_head(frame.view().size());
      wire_->output() += frame.view();
    } else if (!epp::is_success(epp::read_reply_head(reply).code)) {
      give_up(reply);
    } else if (frames_ == 2) {
      ++load_.logged_in;
      load_.loop.stop();
    } else {
      load_.latencies.push_back(now() - sent_.front());
      sent_.pop_front();
      answered_at_ = now();
    }
  }

  // What goes before a document of this size.
  void write_head(std::size_t size) {
    std::string& out = wire_->output();
    if (speaks_http_) {
      out.append("POST /epp HTTP/1.1\r\nHost: localhost\r\nAccept: */*\r\nContent-Type: text/xml\r\nCookie: ")
          .append(cookie_);
      out.append("\r\nContent-Length: ").append(std::to_string(size)).append("\r\n\r\n");
      return;
    }
    for (int shift = 24; shift >= 0; shift -= 8) out += static_cast<char>((size + epp::kHeaderBytes) >> shift);
  }

  void on_end(std::string_view error) override { give_up("a session ended: " + std::string(error)); }

  void run() override {
    const bool scheduled = interval_ != 0s;
    const auto has_more = [&] { return (scheduled ? due_ : now()) < load_.until; };
    while (running_ && has_more() && sent_.size() < depth_ && (!scheduled || due_ <= now())) {
      write_head(load_.next_frame().size());
      load_.append_next(wire_->output());
      sent_.push_back(scheduled && (!forgives_timer_ || due_ < answered_at_) ? due_ : now());
      due_ += interval_;
    }
    if (running_ && scheduled && has_more() && sent_.size() < depth_) wake_by(due_);
    if (!running_ || has_more() || !sent_.empty()) return;
    running_ = false;
    if (--load_.waiting == 0) load_.loop.stop();
  }

  Load& load_;
  std::string registrar_;
  std::size_t depth_;
  core::Duration interval_;
  bool forgives_timer_;
  bool speaks_http_;
  std::string responses_;
  std::string cookie_;
  std::unique_ptr<core::ByteStream> wire_;
  epp::Framer framer_{SIZE_MAX};
  std::size_t frames_ = 0;
  std::deque<core::Time> sent_;
  core::Time due_;
  core::Time answered_at_;
  bool running_ = false;
};

void measure(Load& load, std::deque<LoadSession>& sessions, double seconds) {
  load.latencies.clear();
  load.loop.read_clock();
  const core::Time began = load.loop.scheduler().now();
  load.until = began + std::chrono::duration_cast<core::Duration>(std::chrono::duration<double>(seconds));
  for (std::size_t i = 0; i < sessions.size(); ++i)
    sessions[i].start(static_cast<double>(i) / static_cast<double>(sessions.size()));
  while (load.waiting > 0) load.loop.run();
  std::ranges::sort(load.latencies);
  const auto percentile = [&](std::size_t share) {
    return static_cast<double>(load.latencies.at(load.latencies.size() * share / 100).count()) / 1e3;
  };
  std::cout << fmt::format(R"({{"commands": {}, "seconds": {}, "p50_us": {}, "p90_us": {}, "p99_us": {}}})",
                           load.latencies.size(),
                           std::chrono::duration<double>(load.loop.scheduler().now() - began).count(), percentile(50),
                           percentile(90), percentile(99))
            << '\n'
            << std::flush;
}

// The corpus's valid commands for objects and polls, in a seeded order.
std::vector<std::string> mix_of_commands() {
  const auto grammar = schema::load_grammar();
  epp::CommandReader reader;
  std::vector<std::string> commands;
  for (const CorpusFrame& frame : corpus_frames()) {
    if (frame.kind != "command" || !frame.valid || reader.read(frame.text, {grammar.get()}) != nullptr) continue;
    if (reader.command().verb <= epp::Verb::logout || reader.command().transaction.empty()) continue;
    commands.emplace_back(epp::with_transaction(reader.command().bytes, "bench-" + std::string(kSerial)).view());
  }
  std::ranges::shuffle(commands, std::mt19937(1));
  return commands;
}

void generate(Load& load) {
  net::raise_file_limit();
  const std::string serial(load.number("new_values", 0) != 0 ? kSerial : "");
  const std::vector<std::string> names(load.number("names", 1), "benchmark" + serial + ".test");
  const std::string transaction = "bench-check" + std::string(load.number("one_cltrid", 0) != 0 ? "" : kSerial);
  const std::string plain = replaced(check(names, transaction), "><", ">\n  <");
  load.frames = load.number("mix", 0) != 0 ? mix_of_commands() : std::vector{plain};
  const net::ClientTls tls(
      {{load.options.at("ca"), {}}, {load.options.at("certificate"), {}}, {load.options.at("key"), {}}});
  std::deque<LoadSession> sessions;
  core::Callback watchdog(load.loop.scheduler(), [] { give_up("this takes too long"); });
  watchdog.wake_by(watchdog.now() + 30min);
  for (const std::size_t wanted = load.number("sessions", 1); load.logged_in < wanted; load.loop.run()) {
    while (sessions.size() < std::min(wanted, load.logged_in + load.number("at_once", 16)))
      sessions.emplace_back(load, tls, sessions.size());
  }
  std::cout << "ready\n" << std::flush;
  for (double seconds = 0; std::cin >> seconds;) measure(load, sessions, seconds);
}

}  // namespace
}  // namespace eppgate::test

int main(int argc, char** argv) try {
  const auto load = std::make_unique<eppgate::test::Load>();
  for (const std::string_view argument : std::span(argv + 1, argv + argc)) {
    load->options.emplace(argument.substr(0, argument.find('=')), argument.substr(argument.find('=') + 1));
  }
  eppgate::test::generate(*load);
} catch (const std::exception& error) {
  static_cast<void>(std::fputs(error.what(), stderr));
  return 1;
}
