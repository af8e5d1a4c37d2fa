#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "gateway/net/loop.h"
#include "gateway/net/tls.h"

namespace eppgate::net {

struct HttpRequest {
  config::Endpoint server;
  std::optional<config::Address> address;  // in place of those that the server's name resolves to
  std::optional<config::Address> source;
  const ClientTls* tls = nullptr;  // read only while the call starts
  config::ClientTls tls_settings;
  std::string target;  // path and query
  std::vector<std::pair<std::string, std::string>> headers;
  std::optional<std::string> body;  // POST if there is one
  bool repeatable = false;
  std::size_t max_reply = 0;
  std::chrono::milliseconds timeout{};  // none if it is zero
};

struct HttpResponse {
  std::string error;  // empty if there is a response
  bool sent = false;  // whether any of the request may have reached the server
  long status = 0;
  std::multimap<std::string, std::string> headers;  // names in lower case
  std::string body;

  [[nodiscard]] bool denies_access() const { return status == 401 || status == 403; }
  [[nodiscard]] std::string header(const std::string& name) const {
    const auto found = headers.find(name);
    return found == headers.end() ? "" : found->second;
  }
};

// HTTP/1.1 through libcurl on one loop, with connections kept alive and shared. It follows no redirect, takes
// no proxy from the environment, and sends a request that is not repeatable at most once.
class HttpClient final : public core::Task {
 public:
  using Done = std::function<void(HttpResponse&)>;

  // Dropping it cancels the request.
  class Call {
   public:
    Call(HttpClient& client, HttpRequest request, Done done);
    Call(const Call&) = delete;
    Call& operator=(const Call&) = delete;
    ~Call();

    // Whether it has had a connection to leave on.
    [[nodiscard]] bool may_have_left() const;

   private:
    friend class HttpClient;
    struct State;

    HttpClient& client_;
    std::unique_ptr<State> state_;
  };

  explicit HttpClient(Loop& loop);
  ~HttpClient() override;

 private:
  void run() override;
  void act(int socket, int events);
  void watch(int socket, int what);

  Loop& loop_;
  std::map<int, std::unique_ptr<Watch>> watches_;
  std::vector<std::pair<int, int>> ready_;
  core::Time due_ = core::kNever;
  std::unique_ptr<void, void (*)(void*)> multi_;
};

}  // namespace eppgate::net
