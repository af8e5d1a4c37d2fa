#include <algorithm>
#include <array>

#include <fmt/core.h>
#include <nlohmann/json.hpp>
#include <sys/socket.h>

#include "cli/commands.h"
#include "config/control_socket.h"
#include "gateway/net/socket.h"
#include "gateway/telemetry/json.h"

namespace eppgate::cli {
namespace {

using Json = nlohmann::ordered_json;
using Row = std::vector<std::string>;

class Lines {
 public:
  explicit Lines(int socket) : socket_(socket) {}

  std::optional<std::string> next() {
    while (buffer_.find('\n') == std::string::npos) {
      std::array<char, 65536> chunk{};
      const ssize_t count = recv(socket_, chunk.data(), chunk.size(), 0);
      if (count <= 0) return {};
      buffer_.append(chunk.data(), static_cast<std::size_t>(count));
    }
    std::string line = buffer_.substr(0, buffer_.find('\n'));
    buffer_.erase(0, line.size() + 1);
    return line;
  }

 private:
  int socket_;
  std::string buffer_;
};

std::string cell_of(const Json& value) {
  std::string text;
  if (value.is_null()) return "-";
  if (value.is_boolean()) return value.get<bool>() ? "yes" : "no";
  if (value.is_structured()) {
    for (const auto& item : value.items())
      text += (text.empty() ? "" : ", ") + (value.is_object() ? item.key() + ' ' : "") + cell_of(item.value());
  } else {
    telemetry::append_printable(text, value.is_string() ? value.get<std::string>() : value.dump());
  }
  return text.empty() ? "-" : text;
}

void print_table(const std::vector<Row>& rows) {
  std::vector<std::size_t> widths(rows[0].size());
  for (const Row& row : rows) {
    for (std::size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], row[i].size());
  }
  for (const Row& row : rows) {
    for (std::size_t i = 0; i + 1 < row.size(); ++i) fmt::print("{:{}}  ", row[i], widths[i]);
    fmt::print("{}\n", row.back());
  }
}

void print_records(const Json& records) {
  std::vector<Row> rows(1);
  for (const auto& item : records[0].items()) rows[0].push_back(item.key());
  for (const Json& record : records)
    std::transform(record.begin(), record.end(), std::back_inserter(rows.emplace_back()), cell_of);
  print_table(rows);
}

// The addresses of named backends get a table of their own.
void print_backends(Json backends) {
  Json addresses = Json::array();
  for (Json& backend : backends) {
    for (const Json& address : backend["addresses"]) {
      addresses.push_back({{"pool", backend["pool"]}, {"backend", backend["backend"]}});
      addresses.back().update(address);
    }
    backend.erase("addresses");
  }
  print_records(backends);
  if (addresses.empty()) return;
  fmt::print("\n");
  print_records(addresses);
}

// An event has too much for one row, so its certificate and its reason get lines of their own.
void print_history(const Json& events) {
  for (const Json& event : events) {
    const auto field = [&](const char* key) { return cell_of(event[key]); };
    fmt::print("{}  {:16}  {}  from {} to {}", field("time"), field("event"), field("registrar"), field("address"),
               field("listener"));
    if (!event["session"].is_null()) fmt::print(", session {}", field("session"));
    if (!event["commands"].is_null())
      fmt::print(", {} command{} in {} s", field("commands"), event["commands"] == 1 ? "" : "s", field("age_seconds"));
    fmt::print("\n");
    if (!event["certificate"].is_null())
      fmt::print("    certificate: {} ({})\n", field("certificate"), field("subject"));
    if (!event["cause"].is_null()) fmt::print("    {}: {}\n", field("cause"), field("reason"));
  }
}

void print_mirror(const Json& mirror) {
  fmt::print("{} mirrors {}, and has {} copies to answer\nresults: {}\n", cell_of(mirror["pool"]),
             cell_of(mirror["mirror_of"]), cell_of(mirror["backlog"]), cell_of(mirror["results"]));
  if (!mirror["latency"].empty()) {
    fmt::print("\n");
    print_records(mirror["latency"]);
  }
  for (const Json& group : mirror["differences"]) {
    const auto field = [&](const char* key) { return cell_of(group["example"][key]); };
    fmt::print("\n{} x {} {}: {}\n", cell_of(group["count"]), cell_of(group["object"]), cell_of(group["command"]),
               cell_of(group["path"]));
    fmt::print("    latest:  {} of {} at {}, clTRID {}\n", field("names"), field("registrar"), field("time"),
               field("cltrid"));
    fmt::print("    primary: {}\n    mirror:  {}\n", field("primary"), field("mirror"));
  }
  if (mirror["ungrouped"] != 0) fmt::print("\n{} more at other paths\n", cell_of(mirror["ungrouped"]));
}

void print_mirrors(const Json& mirrors) {
  for (const Json& mirror : mirrors) {
    if (&mirror != &mirrors.front()) fmt::print("\n");
    print_mirror(mirror);
  }
}

void print(Json result) {
  if (result.contains("warnings")) {
    for (const Json& warning : result["warnings"]) fmt::print(stderr, "warning: {}\n", cell_of(warning));
    result["warnings"] = result["warnings"].size();
  }
  if (result.empty()) return fmt::print("none\n");
  if (result.contains("message")) return fmt::print("{}\n", cell_of(result["message"]));
  if (result.is_array() && result[0].contains("mirror_of")) return print_mirrors(result);
  if (result.is_array() && result[0].contains("event")) return print_history(result);
  if (result.is_array()) return result[0].contains("addresses") ? print_backends(result) : print_records(result);
  std::vector<Row> rows;
  for (const auto& item : result.items()) rows.push_back({item.key(), cell_of(item.value())});
  print_table(rows);
}

void print_record(const Json& record) {
  const auto field = [&](const char* key) { return cell_of(record.value(key, Json(""))); };
  fmt::print("{} session {} {} {} {} -> {} in {} us\n  > {}\n  < {}\n", field("time"), field("session"),
             field("command"), field("object"), field("names"),
             record.contains("code") ? field("code") : field("outcome"), field("duration_us"), field("command_frame"),
             field("reply_frame"));
}

}  // namespace

int ctl(const CtlOptions& options) {
  const core::Descriptor socket =
      net::connect_to(options.configuration.empty() ? std::filesystem::path(options.socket)
                                                    : config::find_control_socket(options.configuration));
  const std::string request = Json(options.words).dump(-1, ' ', false, Json::error_handler_t::replace) + '\n';
  Lines lines(socket.get());
  const auto line = ::send(socket.get(), request.data(), request.size(), MSG_NOSIGNAL) == std::ssize(request)
                        ? lines.next()
                        : std::nullopt;
  if (!line) throw std::runtime_error("the gateway hung up without an answer");
  const Json answer = Json::parse(*line);
  if (answer.contains("warning")) fmt::print(stderr, "warning: {}\n", cell_of(answer["warning"]));
  if (!answer.at("ok").get<bool>()) {
    if (options.json) fmt::print("{}\n", Json{{"error", answer.at("error")}}.dump());
    fmt::print(stderr, "{}\n", answer.at("error").get<std::string>());
    return answer.value("usage", false) ? kUsageError : 1;
  }
  if (options.words[0] != "follow") {
    options.json ? fmt::print("{}\n", answer.at("result").dump()) : print(answer.at("result"));
    return 0;
  }
  fmt::print(stderr, "{}\n", cell_of(answer.at("result")));
  while (const auto record = lines.next()) {
    options.json ? fmt::print("{}\n", *record) : print_record(Json::parse(*record));
    if (std::fflush(stdout) != 0) break;
  }
  return 0;
}

}  // namespace eppgate::cli
