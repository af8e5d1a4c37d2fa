#include <cstdlib>
#include <thread>

#include <fmt/core.h>
#include <netdb.h>

#include "cli/client.h"
#include "cli/commands.h"
#include "cli/standard_input.h"
#include "config/text_file.h"
#include "gateway/epp/reply_reader.h"
#include "gateway/xml/indent.h"

namespace eppgate::cli {
namespace {

std::string password_for(const SendOptions& options) {
  if (!options.password_file.empty())
    return std::string(config::trimmed(config::read_text({options.password_file, {}})));
  const char* variable = std::getenv("EPPGATE_PASSWORD");  // NOLINT(concurrency-mt-unsafe): there is one thread
  if (variable == nullptr)
    throw std::runtime_error("--id needs a password: give --password-file, or set EPPGATE_PASSWORD");
  return variable;
}

bool resolves(const std::string& host) {
  addrinfo* found = nullptr;
  if (getaddrinfo(host.c_str(), nullptr, nullptr, &found) != 0) return false;
  freeaddrinfo(found);
  return true;
}

config::Endpoint server_in(const std::string& text) {
  const std::string host =
      text.find(':') != std::string::npos && config::Address::parse(text) ? '[' + text + ']' : text;
  if (const auto server = config::Endpoint::parse(host)) return *server;
  const auto server = config::Endpoint::parse(host + ":700");
  if (server && resolves(server->host)) return *server;
  throw UsageError("--server takes HOST:PORT or the name of a known host, got '" + text + "'");
}

std::vector<std::string> read_frames(const std::vector<std::string>& files) {
  std::vector<std::string> frames;
  frames.reserve(files.size());
  for (const std::string& file : files) {
    frames.push_back(file == "-" ? read_standard_input() : config::read_bytes({file, {}}));
    if (file == "-" && frames.back().empty()) throw std::runtime_error("there is no frame on standard input");
  }
  return frames;
}

std::unique_ptr<Client> connect_within(core::Duration max_wait, const config::Endpoint& server,
                                       const net::ClientTls* tls) {
  const core::Time deadline = std::chrono::steady_clock::now() + max_wait;
  for (;;) {
    try {
      return std::make_unique<Client>(server, tls);
    } catch (const std::runtime_error&) {
      if (std::chrono::steady_clock::now() >= deadline) throw;
      std::this_thread::sleep_for(std::chrono::milliseconds(200));
    }
  }
}

// On standard error, so that standard output holds only XML.
void print_timing(std::string_view step, const Client& client, epp::Code code) {
  const std::chrono::duration<double, std::milli> took = client.last_wait();
  const std::string result = code == epp::Code::none ? "" : std::to_string(epp::number_of(code)) + " in ";
  static_cast<void>(std::fflush(stdout));
  fmt::print(stderr, "{}: {}{:.1f} ms\n", step, result, took.count());
}

}  // namespace

int send(const SendOptions& options) {
  const config::Endpoint server = server_in(options.server);
  const auto max_wait = config::parse_duration(options.wait);
  if (!max_wait) throw UsageError("--wait takes a time such as 10s, got '" + options.wait + "'");
  // Everything is read first, so that a missing file cannot stop a series half way.
  const std::string password = options.id.empty() ? "" : password_for(options);
  const StandardInput input = options.files.empty() ? peek_at_standard_input() : StandardInput::none;
  if (input == StandardInput::other && !options.raw)
    fmt::print(stderr,
               "standard input is silent or not XML, so it is not sent; to send it all the same, name the file -\n");
  const std::vector<std::string> files = input == StandardInput::xml ? std::vector<std::string>{"-"} : options.files;
  const std::vector<std::string> frames = read_frames(files);
  std::optional<net::ClientTls> tls;
  if (!options.plain)
    tls.emplace(config::ClientTls{{options.ca, {}}, {options.certificate, {}}, {options.key, {}}, options.server_name});

  const std::unique_ptr<Client> client = connect_within(*max_wait, server, tls ? &*tls : nullptr);
  const auto shown = [&](const std::string& frame) { return options.raw ? frame : xml::indented(frame); };
  if (!options.raw) print_timing("greeting", *client, epp::Code::none);
  if (frames.empty()) fmt::print("{}\n", shown(client->greeting()));
  if (!options.id.empty()) {
    const std::string reply = client->log_in(options.id, password);
    const epp::Code code = epp::read_reply_head(reply).code;
    if (!options.raw) print_timing("login", *client, code);
    if (!epp::is_success(code)) throw std::runtime_error("the login was refused:\n" + shown(reply));
  }
  int status = 0;
  bool ended = false;
  for (std::size_t i = 0; i < frames.size(); ++i) {
    const std::string reply = client->exchange(frames[i]);
    const epp::Code code = epp::read_reply_head(reply).code;
    if (!options.raw) print_timing(files[i] == "-" ? "standard input" : files[i], *client, code);
    fmt::print("{}\n", shown(reply));
    if (code >= epp::Code::unknown_command) status = 1;
    ended = epp::ends_session(code);
  }
  if (!options.id.empty() && !ended) client->log_out();
  return status;
}

}  // namespace eppgate::cli
