#include "gateway/server/admin/admin.h"

#include <utility>

#include <fmt/core.h>

namespace eppgate::server {
namespace {

struct Page {
  std::string_view status = "200 OK";
  std::string body;
  std::string_view type = "text/plain";
};

Page page_at(std::string_view path, const AdminPages& pages) {
  if (path == "/metrics") return {.body = pages.metrics(), .type = "text/plain; version=0.0.4"};
  if (path == "/status.json") return {.body = pages.incidents(), .type = "application/json"};
  if (path == "/healthz") return {.body = "ok\n"};
  for (const EmbeddedFile& file : status_page_files()) {
    if (path == "/" ? file.name == "status.html" : path.starts_with('/') && path.substr(1) == file.name) {
      return {.body = std::string(file.text), .type = file.name.ends_with(".js") ? "text/javascript" : "text/html"};
    }
  }
  if (path != "/readyz") return {"404 Not Found", "not found; try /, /metrics, /healthz or /readyz\n"};
  const std::string why = pages.unreadiness();
  return why.empty() ? Page{.body = "ready\n"} : Page{"503 Service Unavailable", "not ready: " + why + '\n'};
}

}  // namespace

std::string answer_admin_request(std::string_view head, const AdminPages& pages) {
  const std::string_view line = head.substr(0, head.find('\r'));
  const std::string_view method = line.substr(0, line.find(' '));
  const std::string_view rest = line.substr(std::min(method.size() + 1, line.size()));
  Page page{"405 Method Not Allowed", "this address is read-only\n"};
  if (rest.find(" HTTP/1.") == std::string_view::npos) {
    page = {"400 Bad Request", "this address speaks HTTP/1.1\n"};
  } else if (method == "GET" || method == "HEAD") {
    page = page_at(rest.substr(0, rest.find_first_of("? ")), pages);
  }
  return fmt::format(
      "HTTP/1.1 {}\r\nContent-Type: {}; charset=utf-8\r\nContent-Length: {}\r\nAllow: GET, HEAD\r\nCache-Control: "
      "no-store\r\n"
      "X-Content-Type-Options: nosniff\r\n"
      "Content-Security-Policy: default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'unsafe-inline'; "
      "img-src data:\r\n"
      "Connection: close\r\n\r\n{}",
      page.status, page.type, page.body.size(), method == "HEAD" ? "" : page.body);
}

Admin::Admin(AdminPages pages)
    : pages_(std::move(pages)),
      server_(loop_, "\r\n\r\n",
              [this](std::string_view head, const auto& caller) {
                caller.lock()->finish(answer_admin_request(head, pages_));
              }),
      thread_([this] { loop_.run(); }) {}

Admin::~Admin() {
  loop_.post([this] { loop_.stop(); });
  thread_.join();
}

void Admin::listen_on(std::shared_ptr<core::Descriptor> socket) {
  loop_.post([this, socket = std::move(socket)] { server_.listen_on(socket); });
}

}  // namespace eppgate::server
