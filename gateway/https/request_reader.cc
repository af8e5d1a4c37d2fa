#include "gateway/https/request_reader.h"

#include <boost/beast/http/basic_parser.hpp>

#include "gateway/core/secret.h"

namespace eppgate::https {
namespace {

namespace http = boost::beast::http;
using BeastText = boost::beast::string_view;
using Error = boost::beast::error_code;

constexpr std::size_t kIdleCapacity = 4096;
constexpr const char* kAmbiguousLength =
    "the request's length is ambiguous; send either one Content-Length, or Transfer-Encoding: chunked";

std::string_view view_of(BeastText text) { return {text.data(), text.size()}; }

std::string_view without_blanks(std::string_view text) {
  text.remove_prefix(std::min(text.find_first_not_of(" \t"), text.size()));
  return text.substr(0, text.find_last_not_of(" \t") + 1);
}

std::string_view find_cookie(std::string_view items) {
  while (!items.empty()) {
    const std::string_view item = items.substr(0, items.find_first_of(";,"));
    items.remove_prefix(std::min(item.size() + 1, items.size()));
    const std::size_t equals = item.find('=');
    if (equals != std::string_view::npos && without_blanks(item.substr(0, equals)) == kCookieName) {
      const std::string_view value = without_blanks(item.substr(equals + 1));
      return value.starts_with('"') ? value.substr(1, value.size() - 2) : value;
    }
  }
  return {};
}

// What the head says, beyond what the library keeps.
struct Head {
  http::verb method = http::verb::unknown;
  int version = 0;
  int lengths = 0;  // fields that frame the body
  bool has_unusable_length = false;
  bool is_compressed = false;
  bool expects_continue = false;
  bool expects_more = false;
  bool asks_for_page = false;
  bool is_java = false;  // whose usual Accept begins with text/html

  void note(http::field name, BeastText value) {
    using boost::beast::iequals;
    const auto has = [&](std::string_view word) { return view_of(value).find(word) != std::string_view::npos; };
    if (name == http::field::content_length) {
      ++lengths;
      has_unusable_length |= has(",");
    } else if (name == http::field::transfer_encoding) {
      ++lengths;
      has_unusable_length |= version < 11 || !iequals(value, "chunked");
    } else if (name == http::field::content_encoding) {
      // Some clients put their character set here.
      is_compressed |= has("zip") || has("deflate") || has("compress") || has("zstd") || iequals(value, "br");
    } else if (name == http::field::expect) {
      (iequals(value, "100-continue") ? expects_continue : expects_more) = version >= 11;
    } else if (name == http::field::accept) {
      asks_for_page = has("text/html") && !has("application/epp+xml");
    } else if (name == http::field::user_agent) {
      is_java = value.starts_with("Java");
    }
  }

  [[nodiscard]] std::optional<Fault> fault() const {
    if (lengths > 1 || has_unusable_length) return Fault{Status::bad_request, kAmbiguousLength};
    if (method != http::verb::get && method != http::verb::post)
      return Fault{Status::method_not_allowed, "this port serves EPP over HTTPS, which takes only GET and POST"};
    if (method == http::verb::get && asks_for_page && !is_java) {
      return Fault{Status::not_acceptable,
                   "this port serves EPP over HTTPS to registrars' programs, and has no pages for a browser"};
    }
    if (is_compressed) return Fault{Status::unsupported_media_type, "send the XML document without compression"};
    if (expects_more) return Fault{Status::expectation_failed, "the only Expect that is known is 100-continue"};
    return {};
  }
};

Fault fault_of(const Error& error, std::size_t max_body) {
  if (error == http::error::body_limit)
    return {Status::content_too_large, "the body is over the limit of " + std::to_string(max_body) + " bytes"};
  if (error == http::error::bad_content_length || error == http::error::bad_transfer_encoding)
    return {Status::bad_request, kAmbiguousLength};
  return {Status::bad_request, "this is not a valid HTTP/1.1 request: " + error.message()};
}

}  // namespace

// The library's parser is good for one request, so each gets a new one in the same place.
class RequestReader::Parser {
 public:
  class OneRequest final : public http::basic_parser<true> {
   public:
    OneRequest(Request& request, std::size_t body_bytes) : max_body(body_bytes), request_(request) {
      header_limit(UINT32_MAX);  // the library's count depends on how the bytes arrive
      body_limit(max_body);
    }

    const std::size_t max_body;
    Head head;

   private:
    void on_request_impl(http::verb method, BeastText, BeastText, int version, Error&) override {
      head.method = method;
      head.version = version;
      request_.is_head = method == http::verb::head;
    }
    void on_field_impl(http::field name, BeastText, BeastText value, Error&) override {
      if (is_past_head_) return;  // a trailer
      head.note(name, value);
      if (name == http::field::cookie && request_.cookie.empty()) request_.cookie = find_cookie(view_of(value));
    }
    void on_header_impl(Error&) override { is_past_head_ = true; }
    std::size_t on_body_impl(BeastText body, Error&) override {
      request_.body.append(view_of(body));
      return body.size();
    }
    std::size_t on_chunk_body_impl(std::uint64_t, BeastText body, Error& error) override {
      return on_body_impl(body, error);
    }
    void on_response_impl(int, BeastText, int, Error&) override {}
    void on_body_init_impl(const boost::optional<std::uint64_t>&, Error&) override {}
    void on_chunk_header_impl(std::uint64_t, BeastText, Error&) override {}
    void on_finish_impl(Error&) override {}

    Request& request_;
    bool is_past_head_ = false;
  };

  std::optional<OneRequest> current;
};

RequestReader::RequestReader() : parser_(std::make_unique<Parser>()) {}

RequestReader::~RequestReader() {
  core::wipe(input_);
  core::wipe(request_.body);
}

void RequestReader::feed(std::string_view bytes) {
  discard_what_is_read();
  input_.append(bytes);
}

void RequestReader::discard_what_is_read() {
  explicit_bzero(input_.data(), read_);  // it may have been a login
  input_.erase(0, std::exchange(read_, 0));
  if (input_.empty() && input_.capacity() > kIdleCapacity) std::string().swap(input_);
}

RequestReader::Progress RequestReader::refuse(Status status, std::string text) {
  fault_ = {status, std::move(text)};
  return Progress::faulty;
}

RequestReader::Progress RequestReader::advance(std::size_t max_body) {
  if (!fault_.text.empty()) return Progress::faulty;
  if (!has_begun_) {
    // Some clients end a body with a line break that they do not count.
    read_ += std::min(unread().find_first_not_of("\r\n"), unread().size());
    if (unread().empty()) return Progress::partial;
    has_begun_ = true;
    head_bytes_ = 0;
    parser_->current.emplace(request_, max_body);
  }
  Parser::OneRequest& parser = *parser_->current;
  while (!parser.is_done()) {
    const bool is_in_head = !parser.is_header_done();
    // A chunk's own line, and the trailer, have the same limit as the head.
    const std::size_t room = kMaxHeadBytes - (is_in_head ? head_bytes_ : 0);
    const std::string_view next = unread().substr(0, room);
    Error error = http::error::need_more;
    const std::size_t used = next.empty() ? 0 : parser.put(boost::asio::buffer(next.data(), next.size()), error);
    read_ += used;
    if (is_in_head) head_bytes_ += used;
    if (error == http::error::need_more) {
      if (next.size() < room) return Progress::partial;
      if (used > 0) continue;
      return refuse(Status::header_too_large, "the request's head, or a line between its chunks, is over 16 KiB");
    }
    if (error) fault_ = fault_of(error, parser.max_body);
    if (!error && is_in_head && parser.is_header_done()) {
      fault_ = parser.head.fault().value_or(Fault{});
      request_.keeps_alive = parser.keep_alive();
    }
    if (!fault_.text.empty()) return Progress::faulty;
    if (is_in_head && parser.head.expects_continue && parser.is_header_done() && !parser.is_done() && unread().empty())
      return Progress::wants_continue;
  }
  return Progress::whole;
}

Request RequestReader::take() {
  if (parser_->current->head.method == http::verb::get) request_.body.clear();
  has_begun_ = false;
  read_ += std::min(unread().find_first_not_of("\r\n"), unread().size());
  if (unread().empty()) discard_what_is_read();
  return std::exchange(request_, {});
}

}  // namespace eppgate::https
