#include "gateway/server/backends/http_flavour.h"

#include <algorithm>
#include <charconv>

#include <fmt/core.h>

#include "gateway/epp/reply_reader.h"
#include "gateway/epp/responder.h"
#include "gateway/xml/characters.h"

namespace eppgate::server {
namespace {

using epp::Verb;
using Fields = std::vector<std::pair<std::string_view, std::string_view>>;

constexpr long kOk = 200;
constexpr long kUnauthorised = 401;
constexpr std::size_t kMaxCookies = 32;

// A frame that holds the boundary could add a field, so then another is drawn.
void set_form(net::HttpRequest& request, const Fields& fields, std::string boundary, std::string_view last_suffix) {
  while (std::ranges::any_of(fields,
                             [&](const auto& field) { return field.second.find(boundary) != std::string_view::npos; }))
    boundary = epp::random_name();
  std::string& body = request.body.emplace();
  for (const auto& [name, value] : fields)
    body += fmt::format("--{}\r\nContent-Disposition: form-data; name=\"{}\"\r\n\r\n{}\r\n", boundary, name, value);
  body += fmt::format("--{}{}\r\n", boundary, last_suffix);
  request.headers.emplace_back("Content-Type", "multipart/form-data; boundary=" + boundary);
}

std::string query_escaped(std::string_view text) {
  std::string escaped;
  for (const char c : text) {
    if (xml::is_letter(c) || xml::is_digit(c) || c == '-' || c == '.' || c == '_') {
      escaped += c;
    } else {
      escaped += c == ' ' ? "+" : fmt::format("%{:02X}", static_cast<unsigned char>(c));
    }
  }
  return escaped;
}

std::string path_for(const config::Http& settings, Verb verb) {
  return fmt::format("{}/{}", verb <= Verb::logout ? settings.session_path : settings.command_path, epp::name_of(verb));
}

void write_nomulus(const config::Http& settings, const HttpSession& session, const upstream::Message& message,
                   net::HttpRequest& request) {
  request.target = settings.path;
  request.body = message.frame;
  auto& headers = request.headers;
  headers.insert(headers.end(),
                 {{"User-Agent", "Proxy"}, {"Content-Type", "application/epp+xml"}, {"Accept", "application/epp+xml"}});
  if (!session.token.empty()) headers.emplace_back("Authorization", "Bearer " + session.token);
  // A probe has no client. All zeros is the hash of no certificate, and the address of an unknown one.
  const config::Fingerprint fingerprint =
      session.client ? session.client->certificate.fingerprint : config::Fingerprint{};
  std::string hash = net::to_base64({reinterpret_cast<const char*>(fingerprint.data()), fingerprint.size()});
  std::erase(hash, '=');
  const std::string address = session.client ? session.client->address.address.text() : "0.0.0.0";
  headers.insert(headers.end(),
                 {{"X-SSL-Certificate", hash}, {"Nomulus-Client-Address", address}, {"X-Forwarded-For", address}});
  if (session.logged_in) headers.emplace_back("Nomulus-Registrar-Id", session.login_id);
  if (settings.canary) headers.emplace_back("canary", "true");
  std::string cookies;
  for (const auto& [name, value] : session.cookies)
    cookies.append(cookies.empty() ? "" : "; ").append(name).append("=").append(value);
  if (!cookies.empty()) headers.emplace_back("Cookie", cookies);
}

HttpVerdict read_nomulus(const net::HttpResponse& response, Verb /*verb*/, HttpSession& session) {
  for (auto [header, end] = response.headers.equal_range("set-cookie"); header != end; ++header) {
    const std::string cookie = header->second.substr(0, header->second.find(';'));
    const std::size_t equals = cookie.find('=');
    const std::string name = cookie.substr(0, equals);
    if (equals != std::string::npos && (session.cookies.size() < kMaxCookies || session.cookies.contains(name)))
      session.cookies[name] = cookie.substr(equals + 1);
  }
  return {response.status == kOk, xml::equal_ignoring_case(response.header("epp-session"), "close")};
}

void write_epp_proxy(const config::Http& settings, const HttpSession& session, const upstream::Message& message,
                     net::HttpRequest& request) {
  std::string id = session.id;
  for (char& c : id) c = xml::is_letter(c) ? static_cast<char>(c - 'a' + 'A') : c;
  auto& headers = request.headers;
  headers.insert(headers.end(), {{"User-Agent", "EPP proxy"}, {"Accept", ""}, {"Cookie", "session=" + id}});
  headers.emplace_back("X-Forwarded-for", session.client ? session.client->address.address.text() : "0.0.0.0");
  if (session.client) {
    std::string pem = "-----BEGIN CERTIFICATE----- ";
    const std::string base64 = net::to_base64(session.client->certificate.der());
    for (std::size_t line = 0; line < base64.size(); line += 64) pem += base64.substr(line, 64) + ' ';
    headers.emplace_back("SSL-CLIENT-CERT", pem + "-----END CERTIFICATE----- ");
    headers.emplace_back("SSL-CLIENT-S-DN-CN", session.client->certificate.common_name);
  }
  if (message.verb >= Verb::extension) {
    request.target = settings.error_path + "?code=2000&msg=Unknown+command.";
    if (!message.transaction.empty()) request.target += "&clTRID=" + query_escaped(message.transaction);
    return;
  }
  request.target = path_for(settings, message.verb);
  if (message.verb == Verb::hello) return;
  Fields fields{{"raw_frame", message.frame}, {"frame", message.frame}};
  if (!message.transaction.empty()) fields.emplace_back("clTRID", message.transaction);
  set_form(request, fields, epp::random_name(), "--");
}

// The registry may send its refusals with any status, but a login that the web server contradicts has not succeeded.
HttpVerdict read_epp_proxy(const net::HttpResponse& response, Verb verb, HttpSession& /*session*/) {
  const bool is_contradicted = verb == Verb::login && epp::is_success(epp::read_reply_head(response.body).code);
  return {response.status / 100 == 2 || (response.status / 100 == 4 && !is_contradicted)};
}

void add_mod_epp_headers(const HttpSession& session, net::HttpRequest& request) {
  auto& headers = request.headers;
  headers.insert(
      headers.end(),
      {{"User-Agent", "mod_epp/1.10 (eppgate)"}, {"Accept", ""}, {"Cookie", "session=" + session.id.substr(0, 32)}});
  if (!session.login_id.empty())
    headers.emplace_back("Authorization",
                         "Basic " + net::to_base64((session.login_id + ':').append(session.password.view())));
}

void write_mod_epp(const config::Http& settings, const HttpSession& session, const upstream::Message& message,
                   net::HttpRequest& request) {
  add_mod_epp_headers(session, request);
  request.target = path_for(settings, message.verb);
  if (!session.greeted) {
    request.target += "?frame=" + query_escaped(message.frame);
    return;
  }
  Fields fields{{"frame", message.frame}};
  if (!settings.raw_frame_field.empty()) fields.emplace_back(settings.raw_frame_field, message.frame);
  fields.emplace_back("clTRID", message.transaction);
  set_form(request, fields, "--BOUNDARY--", "");
}

HttpVerdict read_mod_epp(const net::HttpResponse& response, Verb verb, HttpSession& /*session*/) {
  const std::string code = response.header("x-epp-returncode");
  const bool says_close = xml::equal_ignoring_case(response.header("x-connection"), "close");
  HttpVerdict verdict{response.status == kOk, says_close || (code.size() == 4 && code[1] == '5')};
  if (verb == Verb::login &&
      (response.status == kUnauthorised || (verdict.usable && !code.empty() && code[0] != '1'))) {
    std::uint16_t number = 0;
    std::from_chars(code.data(), code.data() + code.size(), number);
    const auto stated = static_cast<epp::Code>(number);
    verdict.refusal =
        epp::message_of(stated).empty() || epp::is_success(stated) ? epp::Code::authentication_error : stated;
  }
  return verdict;
}

}  // namespace

void write_password_check(const config::Http& settings, const HttpSession& session, net::HttpRequest& request) {
  add_mod_epp_headers(session, request);
  request.target = settings.auth_path;
}

const HttpFlavour& flavour_of(config::Protocol protocol) {
  static constexpr HttpFlavour kNomulus{write_nomulus, read_nomulus};
  static constexpr HttpFlavour kEppProxy{write_epp_proxy, read_epp_proxy};
  static constexpr HttpFlavour kModEpp{write_mod_epp, read_mod_epp};
  if (protocol == config::Protocol::nomulus) return kNomulus;
  return protocol == config::Protocol::epp_proxy ? kEppProxy : kModEpp;
}

}  // namespace eppgate::server
