#include "gateway/net/http_client.h"

#include <algorithm>
#include <array>
#include <cctype>
#include <utility>

#include <curl/curl.h>

#include "config/text_file.h"
#include "gateway/core/secret.h"

namespace eppgate::net {
namespace {

// Servers close idle connections after five seconds or more, and a transform sent into that close is lost.
constexpr long kMaxIdleSeconds = 3;
constexpr std::size_t kMaxHeaderBytes = std::size_t{64} * 1024;

using List = std::unique_ptr<curl_slist, void (*)(curl_slist*)>;

void append(List& list, const std::string& line) { list.reset(curl_slist_append(list.release(), line.c_str())); }

void set_blob(CURL* easy, CURLoption option, std::string pem) {
  curl_blob blob{pem.data(), pem.size(), CURL_BLOB_COPY};
  if (!pem.empty()) curl_easy_setopt(easy, option, &blob);
  core::wipe(pem);
}

void use_tls(CURL* easy, const HttpRequest& request) {
  const ClientTls::Pem& pem = request.tls->pem();
  set_blob(easy, CURLOPT_CAINFO_BLOB, pem.ca);
  set_blob(easy, CURLOPT_SSLCERT_BLOB, pem.certificate);
  set_blob(easy, CURLOPT_SSLKEY_BLOB, pem.key);
  // While it has a folder of CAs too, libcurl parses the system's whole bundle anew for each connection.
  curl_easy_setopt(easy, CURLOPT_CAPATH, nullptr);
  if (!pem.ca.empty()) curl_easy_setopt(easy, CURLOPT_CAINFO, nullptr);
  long versions = request.tls_settings.versions == config::TlsVersions::only_1_3 ? CURL_SSLVERSION_TLSv1_3
                                                                                 : CURL_SSLVERSION_TLSv1_2;
  if (request.tls_settings.versions == config::TlsVersions::only_1_2) versions |= CURL_SSLVERSION_MAX_TLSv1_2;
  curl_easy_setopt(easy, CURLOPT_SSLVERSION, versions);
}

// The URL names what TLS must prove, which may be neither the host that is dialled nor the one in the Host header.
void set_destination(CURL* easy, const HttpRequest& request, List& connect_to) {
  const config::Endpoint& server = request.server;
  const std::string& name = request.tls_settings.server_name;
  const config::Endpoint named{config::without_final_dot(name.empty() ? server.host : name), server.port};
  const std::string url = (request.tls != nullptr ? "https://" : "http://") + named.text() + request.target;
  curl_easy_setopt(easy, CURLOPT_URL, url.c_str());
  append(connect_to,
         "::" + (request.address ? config::SocketAddress{*request.address, server.port}.text() : server.text()));
  curl_easy_setopt(easy, CURLOPT_CONNECT_TO, connect_to.get());
  if (request.source) curl_easy_setopt(easy, CURLOPT_INTERFACE, ("host!" + request.source->text()).c_str());
}

void* new_multi() {
  static const CURLcode initialised = curl_global_init(CURL_GLOBAL_DEFAULT);
  void* multi = initialised == CURLE_OK ? curl_multi_init() : nullptr;
  if (multi == nullptr) throw std::runtime_error("cannot start libcurl");
  return multi;
}

}  // namespace

struct HttpClient::Call::State {
  HttpRequest request;
  Done done;
  HttpResponse response;
  std::size_t header_bytes = 0;
  std::array<char, CURL_ERROR_SIZE> error{};
  List headers{nullptr, curl_slist_free_all};
  List connect_to{nullptr, curl_slist_free_all};
  std::unique_ptr<CURL, void (*)(CURL*)> easy{curl_easy_init(), curl_easy_cleanup};

  // libcurl calls this before each attempt, and makes a second by itself if a reused connection dies.
  static int before_sending(void* self, char* /*peer*/, char* /*local*/, int /*peer_port*/, int /*local_port*/) {
    auto& state = *static_cast<State*>(self);
    if (!std::exchange(state.response.sent, true) || state.request.repeatable) return CURL_PREREQFUNC_OK;
    state.response.error = "the connection closed before a reply came";
    return CURL_PREREQFUNC_ABORT;
  }

  static std::size_t on_body(char* data, std::size_t /*one*/, std::size_t size, void* self) {
    auto& state = *static_cast<State*>(self);
    if (state.response.body.size() + size > state.request.max_reply) {
      state.response.error = "its reply is over the limit of " + std::to_string(state.request.max_reply) + " bytes";
      return 0;
    }
    state.response.body.append(data, size);
    return size;
  }

  static std::size_t on_header(char* data, std::size_t /*one*/, std::size_t size, void* self) {
    auto& state = *static_cast<State*>(self);
    state.header_bytes += size;
    if (state.header_bytes > kMaxHeaderBytes) return 0;
    const std::string_view line = std::string_view(data, size).substr(0, std::string_view(data, size).find('\r'));
    const std::size_t colon = line.find(':');
    if (colon == std::string_view::npos) return size;
    std::string name(line.substr(0, colon));
    for (char& c : name) c = static_cast<char>(std::tolower(static_cast<unsigned char>(c)));
    state.response.headers.emplace(std::move(name), config::trimmed(line.substr(colon + 1)));
    return size;
  }
};

HttpClient::Call::Call(HttpClient& client, HttpRequest request, Done done)
    : client_(client), state_(std::make_unique<State>()) {
  State& state = *state_;
  state.request = std::move(request);
  state.done = std::move(done);
  const HttpRequest& asked = state.request;
  CURL* easy = state.easy.get();
  set_destination(easy, asked, state.connect_to);
  if (asked.tls != nullptr) use_tls(easy, asked);

  for (auto [header, value] : asked.headers) {
    std::ranges::replace_if(
        value, [](unsigned char c) { return c < ' ' || c == 0x7F; }, ' ');  // so no value can start a header
    append(state.headers, header.append(value.empty() ? ":" : ": ").append(value));
  }
  append(state.headers, "Expect:");
  curl_easy_setopt(easy, CURLOPT_HTTPHEADER, state.headers.get());
  if (asked.body) {
    curl_easy_setopt(easy, CURLOPT_POSTFIELDSIZE, static_cast<long>(asked.body->size()));
    curl_easy_setopt(easy, CURLOPT_POSTFIELDS, asked.body->data());
  }
  curl_easy_setopt(easy, CURLOPT_TIMEOUT_MS, static_cast<long>(asked.timeout.count()));
  curl_easy_setopt(easy, CURLOPT_PROXY, "");
  curl_easy_setopt(easy, CURLOPT_PROTOCOLS_STR, "http,https");
  curl_easy_setopt(easy, CURLOPT_HTTP_VERSION, static_cast<long>(CURL_HTTP_VERSION_1_1));
  curl_easy_setopt(easy, CURLOPT_NOSIGNAL, 1L);
  curl_easy_setopt(easy, CURLOPT_QUICK_EXIT, 1L);  // a cancelled lookup is not waited for
  curl_easy_setopt(easy, CURLOPT_DNS_CACHE_TIMEOUT, 0L);
  curl_easy_setopt(easy, CURLOPT_MAXAGE_CONN, kMaxIdleSeconds);
  curl_easy_setopt(easy, CURLOPT_ERRORBUFFER, state.error.data());
  curl_easy_setopt(easy, CURLOPT_PREREQFUNCTION, State::before_sending);
  curl_easy_setopt(easy, CURLOPT_WRITEFUNCTION, State::on_body);
  curl_easy_setopt(easy, CURLOPT_HEADERFUNCTION, State::on_header);
  for (const CURLoption data : {CURLOPT_PRIVATE, CURLOPT_PREREQDATA, CURLOPT_WRITEDATA, CURLOPT_HEADERDATA})
    curl_easy_setopt(easy, data, &state);
  curl_multi_add_handle(client_.multi_.get(), easy);
}

HttpClient::Call::~Call() {
  curl_multi_remove_handle(client_.multi_.get(), state_->easy.get());
  if (state_->request.body) core::wipe(*state_->request.body);
}

bool HttpClient::Call::may_have_left() const { return state_->response.sent; }

HttpClient::HttpClient(Loop& loop)
    : Task(loop.scheduler()), loop_(loop), multi_(new_multi(), [](void* multi) { curl_multi_cleanup(multi); }) {
  const curl_socket_callback on_socket = [](CURL* /*easy*/, curl_socket_t socket, int what, void* self,
                                            void* /*data*/) {
    static_cast<HttpClient*>(self)->watch(socket, what);
    return 0;
  };
  const curl_multi_timer_callback on_timer = [](CURLM* /*multi*/, long milliseconds, void* data) {
    auto& self = *static_cast<HttpClient*>(data);
    self.due_ = milliseconds < 0 ? core::kNever : self.now() + std::chrono::milliseconds(milliseconds);
    self.wake_by(self.due_);
    return 0;
  };
  curl_multi_setopt(multi_.get(), CURLMOPT_SOCKETFUNCTION, on_socket);
  curl_multi_setopt(multi_.get(), CURLMOPT_SOCKETDATA, this);
  curl_multi_setopt(multi_.get(), CURLMOPT_TIMERFUNCTION, on_timer);
  curl_multi_setopt(multi_.get(), CURLMOPT_TIMERDATA, this);
  curl_multi_setopt(multi_.get(), CURLMOPT_MAXCONNECTS, 256L);
}

HttpClient::~HttpClient() = default;

// libcurl may drop a watch while acting on it, so the watch only notes what is ready.
void HttpClient::watch(int socket, int what) {
  if (what == CURL_POLL_REMOVE) {
    watches_.erase(socket);
    return;
  }
  auto& watch = watches_[socket];
  if (!watch) {
    watch = std::make_unique<Watch>(loop_, socket, [this, socket](int events) {
      ready_.emplace_back(socket, ((events & UV_READABLE) != 0 ? CURL_CSELECT_IN : 0) |
                                      ((events & UV_WRITABLE) != 0 ? CURL_CSELECT_OUT : 0));
      wake();
    });
  }
  watch->want(((what & CURL_POLL_IN) != 0 ? UV_READABLE : 0) | ((what & CURL_POLL_OUT) != 0 ? UV_WRITABLE : 0));
}

void HttpClient::act(int socket, int events) {
  int running = 0;
  curl_multi_socket_action(multi_.get(), socket, events, &running);
}

void HttpClient::run() {
  for (const auto& [socket, events] : std::exchange(ready_, {})) act(socket, events);
  if (due_ <= now()) {
    act(CURL_SOCKET_TIMEOUT, 0);
    // libcurl does not announce again a deadline that it thinks unchanged.
    long milliseconds = -1;
    curl_multi_timeout(multi_.get(), &milliseconds);
    due_ = milliseconds < 0 ? core::kNever : now() + std::chrono::milliseconds(milliseconds);
  }
  int left = 0;
  while (const CURLMsg* message = curl_multi_info_read(multi_.get(), &left)) {
    Call::State* state = nullptr;
    curl_easy_getinfo(message->easy_handle, CURLINFO_PRIVATE, &state);
    HttpResponse response = std::move(state->response);
    curl_easy_getinfo(message->easy_handle, CURLINFO_RESPONSE_CODE, &response.status);
    if (message->data.result != CURLE_OK && response.error.empty())
      response.error = state->error[0] != 0 ? state->error.data() : curl_easy_strerror(message->data.result);
    std::exchange(state->done, {})(response);
  }
  wake_by(due_);
}

}  // namespace eppgate::net
