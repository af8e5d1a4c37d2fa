#include <cstdlib>

#include <fmt/core.h>

#include "cli/client.h"
#include "cli/commands.h"
#include "config/text_file.h"
#include "gateway/epp/reply_reader.h"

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

}  // namespace

int send(const SendOptions& options) {
  const auto server = config::Endpoint::parse(options.server);
  if (!server) throw UsageError("--server takes HOST:PORT, got '" + options.server + "'");
  // Everything is read first, so that a missing file cannot stop a series half way.
  const std::string password = options.id.empty() ? "" : password_for(options);
  std::vector<std::string> frames;
  frames.reserve(options.files.size());
  for (const std::string& file : options.files) frames.push_back(config::read_bytes({file, {}}));
  std::optional<net::ClientTls> tls;
  if (!options.plain)
    tls.emplace(config::ClientTls{{options.ca, {}}, {options.certificate, {}}, {options.key, {}}, options.server_name});

  Client client(*server, tls ? &*tls : nullptr);
  if (frames.empty()) fmt::print("{}\n", client.greeting());
  if (!options.id.empty()) {
    const std::string reply = client.log_in(options.id, password);
    if (!epp::is_success(epp::read_reply_head(reply).code))
      throw std::runtime_error("the login was refused:\n" + reply);
  }
  int status = 0;
  bool ended = false;
  for (const std::string& frame : frames) {
    const std::string reply = client.exchange(frame);
    fmt::print("{}\n", reply);
    const epp::Code code = epp::read_reply_head(reply).code;
    if (code >= epp::Code::unknown_command) status = 1;
    ended = epp::ends_session(code);
  }
  if (!options.id.empty() && !ended) client.log_out();
  return status;
}

}  // namespace eppgate::cli
