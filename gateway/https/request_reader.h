#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

namespace eppgate::https {

enum class Status : std::uint16_t {
  ok = 200,
  bad_request = 400,
  forbidden = 403,
  method_not_allowed = 405,
  not_acceptable = 406,
  request_timeout = 408,
  conflict = 409,
  content_too_large = 413,
  unsupported_media_type = 415,
  expectation_failed = 417,
  header_too_large = 431,
  bad_gateway = 502,
  unavailable = 503,
};

// Why a request gets no EPP reply. The text never quotes the request.
struct Fault {
  Status status = Status::bad_request;
  std::string text;
};

inline constexpr std::string_view kCookieName = "EPPSESSION";

struct Request {
  std::string cookie;  // the value of ours
  std::string body;    // empty asks for the greeting
  bool keeps_alive = false;
  bool is_head = false;

  bool operator==(const Request&) const = default;
};

// Cuts a byte stream into HTTP/1.1 requests.
class RequestReader {
 public:
  static constexpr std::size_t kMaxHeadBytes = std::size_t{16} * 1024;

  enum class Progress : std::uint8_t {
    partial,
    wants_continue,  // once in a request, if the client waits for 100 Continue
    whole,
    faulty,  // for good
  };

  RequestReader();
  ~RequestReader();

  void feed(std::string_view bytes);
  // Reads on, to the end of one request at most.
  Progress advance(std::size_t max_body);
  // The request must be whole.
  Request take();
  [[nodiscard]] const Fault& fault() const { return fault_; }
  [[nodiscard]] const Request& request_so_far() const { return request_; }
  [[nodiscard]] bool is_between_requests() const { return !has_begun_ && unread().empty(); }
  [[nodiscard]] std::size_t buffered() const { return unread().size() + request_.body.size(); }

 private:
  class Parser;

  [[nodiscard]] std::string_view unread() const { return std::string_view(input_).substr(read_); }
  Progress refuse(Status status, std::string text);
  void discard_what_is_read();

  std::unique_ptr<Parser> parser_;
  std::string input_;
  std::size_t read_ = 0;
  std::size_t head_bytes_ = 0;
  bool has_begun_ = false;
  Request request_;
  Fault fault_;
};

}  // namespace eppgate::https
