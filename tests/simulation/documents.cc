#include "tests/simulation/documents.h"

#include <charconv>

#include <fmt/format.h>

namespace eppgate::simulation {
namespace {

constexpr std::string_view kMark = "cmd";
constexpr std::size_t kHeaderBytes = 4;
constexpr std::size_t kAbsent = std::string_view::npos;

std::size_t number_in(std::string_view text) {
  std::size_t number = 0;
  std::from_chars(text.data(), text.data() + text.size(), number);
  return number;
}

std::string_view text_between(std::string_view text, std::string_view before, char after) {
  const std::size_t at = text.find(before);
  if (at == kAbsent) return {};
  text.remove_prefix(at + before.size());
  return text.substr(0, text.find(after));
}

// Calls `visit` with the local name, the attributes and the leading text of each element.
template <class Visit>
void for_each_element(std::string_view document, const Visit& visit) {
  for (std::size_t open = document.find('<'); open != kAbsent;) {
    const std::size_t close = document.find('>', open);
    if (close == kAbsent) return;
    const std::string_view tag = document.substr(open + 1, close - open - 1);
    open = document.find('<', close);
    if (tag.starts_with('/')) continue;
    std::string_view name = tag.substr(0, tag.find(' '));
    if (name.ends_with('/')) name.remove_suffix(1);
    visit(name.substr(name.find(':') + 1), tag.substr(name.size()), document.substr(close + 1, open - close - 1));
  }
}

// No reply tells which frame at a registry was a login's, so the login says it: in a comment, which the translation
// from the drafts of 2001 would drop, or else in its clTRID.
std::string write_login(const Command& login, bool is_2001) {
  const std::string credentials =
      fmt::format("<clID>{}</clID><pw>{}</pw>{}<options><version>1.0</version><lang>en</lang></options>",
                  registrar_id(login.registrar), login.password,
                  login.new_password.empty() ? "" : "<newPW>" + login.new_password + "</newPW>");
  if (is_2001)
    return "<creds>" + credentials + R"(</creds><login><svcs><svc xmlns="urn:iana:xml:ns:e164-1.0"/></svcs></login>)";
  return fmt::format("<!--{}--><login>{}<svcs><objURI>urn:ietf:params:xml:ns:domain-1.0</objURI>{}</svcs></login>",
                     mark_of(login.number), credentials,
                     login.has_extension ? "<objURI>urn:ietf:params:xml:ns:contact-1.0</objURI>" : "");
}

std::string write_object_command(const Command& command, bool is_2001) {
  std::string inside;
  for (const std::string& name : command.names)
    inside += fmt::format("<o:{0}>{1}</o:{0}>", is_2001 ? "dn" : "name", name);
  if (command.is_invalid) inside += "<o:invalid/>";
  if (command.verb == Verb::create) {
    inside += is_2001 ? "<o:naptr><o:order>1</o:order><o:pref>1</o:pref><o:flags>u</o:flags><o:svc>sip+E2U</o:svc>"
                        R"(</o:naptr><o:authInfo type="pw">auth-info-1</o:authInfo>)"
                      : "<o:authInfo><o:pw>auth-info-1</o:pw></o:authInfo>";
  }
  return fmt::format(R"(<{0}><o:{0} xmlns:o="{1}">{2}</o:{0}></{0}>{3})",
                     kVerbNames[static_cast<std::size_t>(command.verb)],
                     is_2001 ? "urn:iana:xml:ns:e164-1.0" : "urn:ietf:params:xml:ns:domain-1.0", inside,
                     command.has_extension ? R"(<extension><premium xmlns="urn:example:premium"/></extension>)" : "");
}

std::string write_verb(const Command& command, bool is_2001) {
  switch (command.verb) {
    case Verb::login:
      return write_login(command, is_2001);
    case Verb::logout:
      return "<logout/>";
    case Verb::poll:
      return R"(<poll op="req"/>)";
    case Verb::ack:
      return fmt::format(R"(<poll op="ack" msgID="{}"/>)", command.message);
    default:
      return write_object_command(command, is_2001);
  }
}

std::string take_front(std::string& bytes, std::size_t from, std::size_t end) {
  std::string front = bytes.substr(from, end - from);
  bytes.erase(0, end);
  return front;
}

}  // namespace

std::string registrar_id(std::size_t registrar) { return "Client" + std::to_string(registrar); }

std::string mark_of(std::size_t command) { return std::string(kMark) + std::to_string(command); }

std::optional<std::size_t> marked_command(std::string_view text) {
  const std::size_t at = text.find(kMark);
  return at == kAbsent ? std::nullopt : std::optional(number_in(text.substr(at + kMark.size())));
}

std::string write_command(const Command& command, Transport transport) {
  const bool is_2001 = transport == Transport::draft_2001;
  const std::string_view envelope = is_2001 ? "urn:iana:xml:ns:epp-1.0" : "urn:ietf:params:xml:ns:epp-1.0";
  if (command.verb == Verb::hello) return fmt::format(R"(<epp xmlns="{}"><hello/></epp>)", envelope);
  return fmt::format(R"(<epp xmlns="{}"><command>{}{}</command></epp>)", envelope, write_verb(command, is_2001),
                     command.transaction.empty() ? "" : "<clTRID>" + command.transaction + "</clTRID>");
}

Request read_request(std::string_view document) {
  Request request;
  for_each_element(document, [&](std::string_view name, std::string_view attributes, std::string_view text) {
    if (const auto* verb = std::ranges::find(kVerbNames, name); verb != kVerbNames.end()) {
      if (request.verb == Verb::hello) request.verb = static_cast<Verb>(verb - kVerbNames.begin());
      if (name != "poll") return;
      request.message = text_between(attributes, "msgID=\"", '"');
      if (!request.message.empty()) request.verb = Verb::ack;
    }
    if (name == "name") request.names.emplace_back(text);
    if (name == "clTRID") request.transaction = text;
    if (name == "clID") request.registrar = number_in(text.substr(text.size() - 1));
    if (name == "pw" && request.verb == Verb::login) request.password = text;
    if (name == "newPW") request.new_password = text;
  });
  return request;
}

std::string_view server_greeting() {
  return R"(<epp xmlns="urn:ietf:params:xml:ns:epp-1.0"><greeting><svID>Simulated</svID>)"
         "<svDate>2001-01-01T00:00:00Z</svDate><svcMenu><version>1.0</version><lang>en</lang>"
         "<objURI>urn:ietf:params:xml:ns:domain-1.0</objURI><objURI>urn:ietf:params:xml:ns:contact-1.0</objURI>"
         "<svcExtension><extURI>urn:ietf:params:xml:ns:e164epp-1.0</extURI></svcExtension></svcMenu></greeting></epp>";
}

std::string write_response(int code, std::string_view text, std::string_view data, std::string_view transaction,
                           std::size_t arrival) {
  const bool echoes = !transaction.empty();
  return fmt::format(R"(<epp xmlns="urn:ietf:params:xml:ns:epp-1.0"><response><result code="{}"><msg>{}</msg></result>)"
                     "{}<trID>{}{}{}<svTRID>srv{:016}</svTRID></trID></response></epp>",
                     code, text.empty() ? "Simulated" : text, data, echoes ? "<clTRID>" : "", transaction,
                     echoes ? "</clTRID>" : "", arrival);
}

std::string write_check_data(const std::vector<Reply::Entry>& entries) {
  std::string data = R"(<resData><chkData xmlns="urn:ietf:params:xml:ns:domain-1.0">)";
  for (const Reply::Entry& entry : entries)
    data += fmt::format(R"(<cd><name avail="{}">{}</name></cd>)", entry.exists ? 0 : 1, entry.name);
  return data + "</chkData></resData>";
}

Reply read_reply(std::string_view document) {
  Reply reply;
  for_each_element(document, [&](std::string_view name, std::string_view attributes, std::string_view text) {
    if (name == "greeting") reply.is_greeting = true;
    if (name == "result") reply.code = static_cast<int>(number_in(text_between(attributes, "code=\"", '"')));
    if (name == "clTRID") reply.transaction = text;
    if (name == "svTRID" && text.starts_with("srv")) reply.arrival = number_in(text.substr(3));
    if (name == "reason" || (name == "value" && !text.empty())) reply.reason = text;
    if (name == "msgQ") reply.messages = number_in(text_between(attributes, "count=\"", '"'));
    // In 2001 a message's id stood on the result's text, and a check's entry was one element.
    if ((name == "msgQ" || name == "msg") && reply.message.empty())
      reply.message = text_between(attributes, "id=\"", '"');
    if (name == "name") reply.entries.push_back({std::string(text), text_between(attributes, "avail=\"", '"') == "0"});
    if (name == "cd" && !text.empty())
      reply.entries.push_back({std::string(text), text_between(attributes, " x=\"", '"') == "+"});
  });
  return reply;
}

std::string framed(std::string_view document) {
  std::string frame;
  frame.reserve(kHeaderBytes + document.size());
  for (const int shift : {24, 16, 8, 0}) frame += static_cast<char>((kHeaderBytes + document.size()) >> shift);
  frame += document;
  return frame;
}

std::string write_post(std::string_view document, std::string_view cookie) {
  return fmt::format("POST /epp HTTP/1.1\r\nHost: gateway\r\n{}Content-Length: {}\r\n\r\n{}",
                     cookie.empty() ? "" : fmt::format("Cookie: EPPSESSION={}\r\n", cookie), document.size(), document);
}

std::optional<std::string> take_frame(std::string& bytes) {
  if (bytes.size() < kHeaderBytes) return {};
  std::size_t length = 0;
  for (std::size_t i = 0; i < kHeaderBytes; ++i) length = length << 8 | static_cast<unsigned char>(bytes[i]);
  return bytes.size() < length ? std::nullopt : std::optional(take_front(bytes, kHeaderBytes, length));
}

std::optional<std::string> take_2001_frame(std::string& bytes) {
  constexpr std::string_view kEnd = "</epp>\r\n";
  const std::size_t end = bytes.find(kEnd);
  return end == kAbsent ? std::nullopt : std::optional(take_front(bytes, 0, end + kEnd.size()));
}

std::optional<HttpResponse> take_http_response(std::string& bytes) {
  constexpr std::string_view kEndOfHead = "\r\n\r\n";
  const std::size_t end_of_head = bytes.find(kEndOfHead);
  if (end_of_head == kAbsent) return {};
  const std::string_view head = std::string_view(bytes).substr(0, end_of_head + kEndOfHead.size());
  const std::size_t end = head.size() + number_in(text_between(head, "Content-Length: ", '\r'));
  if (bytes.size() < end) return {};
  HttpResponse response{static_cast<int>(number_in(text_between(head, " ", ' '))),
                        std::string(text_between(head, "EPPSESSION=", ';'))};
  response.body = take_front(bytes, head.size(), end);
  return response;
}

}  // namespace eppgate::simulation
