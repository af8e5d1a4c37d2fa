#include "gateway/https/response.h"

#include <ctime>

#include <boost/beast/http/status.hpp>

namespace eppgate::https {
namespace {

std::string_view http_date(core::WallTime now) {
  thread_local std::time_t second = -1;
  thread_local std::array<char, 32> text{};
  const std::time_t wanted = std::chrono::system_clock::to_time_t(now);
  if (std::tm parts{}; std::exchange(second, wanted) != wanted)
    static_cast<void>(std::strftime(text.data(), text.size(), "%a, %d %b %Y %T GMT", gmtime_r(&wanted, &parts)));
  return text.data();
}

void write_common_fields(std::string& out, std::string_view type, std::size_t length, core::WallTime now) {
  out.append("Date: ").append(http_date(now));
  out.append("\r\nContent-Type: ").append(type);
  out.append("\r\nContent-Length: ").append(std::to_string(length));
  out.append("\r\nCache-Control: no-store\r\n");
}

}  // namespace

void write_response(std::string& out, const EppResponse& response, core::WallTime now) {
  out.append("HTTP/1.1 200 OK\r\n");
  // A charset here would overrule the declaration of a registry's reply.
  write_common_fields(out, "application/epp+xml", response.document.size(), now);
  if (!response.cookie.empty()) {
    out.append("Set-Cookie: ").append(kCookieName).append("=").append(response.cookie);
    out.append("; Path=/; Secure; HttpOnly; SameSite=Strict\r\n");
  }
  out.append(response.keeps_alive ? "Connection: keep-alive\r\n\r\n" : "Connection: close\r\n\r\n");
  out.append(response.document);
}

void write_fault(std::string& out, const Fault& fault, core::WallTime now, bool has_body) {
  const auto number = static_cast<unsigned>(fault.status);
  const auto phrase = boost::beast::http::obsolete_reason(boost::beast::http::int_to_status(number));
  out.append("HTTP/1.1 ").append(std::to_string(number)).append(" ").append(phrase.data(), phrase.size());
  out.append("\r\n");
  write_common_fields(out, "text/plain; charset=utf-8", fault.text.size() + 1, now);
  if (fault.status == Status::method_not_allowed) out.append("Allow: GET, POST\r\n");
  out.append("Connection: close\r\n\r\n");
  if (has_body) out.append(fault.text).append("\n");
}

}  // namespace eppgate::https
