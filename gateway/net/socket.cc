#include "gateway/net/socket.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include <fcntl.h>
#include <netinet/tcp.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/un.h>

namespace eppgate::net {
namespace {

constexpr int kBacklog = 4096;
constexpr int kAcceptsPerTurn = 256;
constexpr std::size_t kPreparedFiles = std::size_t{128} * 1024;  // 1 MiB of the kernel's memory

struct NativeAddress {
  sockaddr_storage storage{};
  socklen_t size = sizeof storage;

  sockaddr* get() { return reinterpret_cast<sockaddr*>(&storage); }
};

NativeAddress native(const config::SocketAddress& address) {
  NativeAddress result;
  if (address.address.is_v4()) {
    sockaddr_in v4{.sin_family = AF_INET, .sin_port = htons(address.port)};
    std::memcpy(&v4.sin_addr, &address.address.bytes[12], sizeof v4.sin_addr);
    std::memcpy(&result.storage, &v4, result.size = sizeof v4);
  } else {
    sockaddr_in6 v6{.sin6_family = AF_INET6, .sin6_port = htons(address.port)};
    std::memcpy(&v6.sin6_addr, address.address.bytes.data(), sizeof v6.sin6_addr);
    std::memcpy(&result.storage, &v6, result.size = sizeof v6);
  }
  return result;
}

config::SocketAddress portable(const sockaddr* address) {
  config::SocketAddress result;
  if (address->sa_family == AF_INET) {
    const auto* v4 = reinterpret_cast<const sockaddr_in*>(address);
    result = {config::Address::from_v4(&v4->sin_addr), ntohs(v4->sin_port)};
  } else if (address->sa_family == AF_INET6) {
    const auto* v6 = reinterpret_cast<const sockaddr_in6*>(address);
    std::memcpy(result.address.bytes.data(), &v6->sin6_addr, sizeof v6->sin6_addr);
    result.port = ntohs(v6->sin6_port);
  }
  return result;
}

void set_option(const core::Descriptor& socket, int level, int option, int value) {
  setsockopt(socket.get(), level, option, &value, sizeof value);
}

void enable(const core::Descriptor& socket, int level, int option) { set_option(socket, level, option, 1); }

[[noreturn]] void fail(const std::string& what, int error = errno) {
  throw std::system_error(error, std::generic_category(), what);
}

// A socket's path is limited to about 100 bytes, so a longer one is reached through its open folder.
template <class Call>
int at_path(const std::filesystem::path& path, const core::Descriptor& socket, Call call) {
  sockaddr_un address{.sun_family = AF_UNIX};
  std::string name = path.string();
  core::Descriptor folder;
  if (name.size() >= sizeof address.sun_path) {
    folder = core::Descriptor(open(path.parent_path().c_str(), O_PATH | O_CLOEXEC));
    name = "/proc/self/fd/" + std::to_string(folder.get()) + '/' + path.filename().string();
  }
  if (name.size() >= sizeof address.sun_path) fail("cannot use " + path.string(), ENAMETOOLONG);
  name.copy(address.sun_path, name.size());
  return call(socket.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0 ? 0 : errno;
}

core::Descriptor local_socket() { return core::Descriptor(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0)); }

std::size_t file_limit() {
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  return limit.rlim_cur;
}

core::Descriptor open_spare() { return core::Descriptor(open("/dev/null", O_RDONLY | O_CLOEXEC)); }

}  // namespace

core::Descriptor listen_on(const config::SocketAddress& address) {
  NativeAddress where = native(address);
  core::Descriptor listener(socket(where.storage.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (!listener) fail("cannot listen on " + address.text());
  enable(listener, SOL_SOCKET, SO_REUSEADDR);
  if (!address.address.is_v4()) enable(listener, IPPROTO_IPV6, IPV6_V6ONLY);
  if (bind(listener.get(), where.get(), where.size) != 0 || listen(listener.get(), kBacklog) != 0)
    fail("cannot listen on " + address.text());
  return listener;
}

core::Descriptor listen_on(const std::filesystem::path& path) {
  std::error_code ignored;
  if (std::filesystem::is_socket(path, ignored) && at_path(path, local_socket(), connect) == ECONNREFUSED)
    std::filesystem::remove(path, ignored);
  core::Descriptor listener = local_socket();
  fchmod(listener.get(), S_IRUSR | S_IWUSR);  // the file takes its mode from the socket
  if (const int error = at_path(path, listener, bind); error != 0) fail("cannot listen on " + path.string(), error);
  if (listen(listener.get(), kBacklog) != 0) fail("cannot listen on " + path.string());
  return listener;
}

core::Descriptor connect_to(const std::filesystem::path& path) {
  core::Descriptor connection = local_socket();
  if (const int error = at_path(path, connection, connect); error != 0)
    fail("cannot reach a gateway at " + path.string(), error);
  return connection;
}

void detect_vanished_peers(const core::Descriptor& listener) {
  constexpr int kIdleSeconds = 60;
  constexpr int kSecondsBetweenProbes = 10;
  constexpr int kProbes = 3;
  enable(listener, SOL_SOCKET, SO_KEEPALIVE);
  set_option(listener, IPPROTO_TCP, TCP_KEEPIDLE, kIdleSeconds);
  set_option(listener, IPPROTO_TCP, TCP_KEEPINTVL, kSecondsBetweenProbes);
  set_option(listener, IPPROTO_TCP, TCP_KEEPCNT, kProbes);
  // No probe is sent while a reply waits to be acknowledged.
  set_option(listener, IPPROTO_TCP, TCP_USER_TIMEOUT, 1000 * (kIdleSeconds + kProbes * kSecondsBetweenProbes));
}

core::Descriptor start_connecting(const config::SocketAddress& address, const std::optional<config::Address>& source,
                                  std::string& error) {
  NativeAddress where = native(address);
  core::Descriptor connection(socket(where.storage.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (connection && source) {
    enable(connection, IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT);  // so that one port can serve several backends
    NativeAddress from = native({*source, 0});
    if (bind(connection.get(), from.get(), from.size) != 0) {
      error = core::error_text();
      error = "the source " + source->text() + " cannot be used for " + address.address.text() + ": " + error;
      return {};
    }
  }
  if (connection) {
    enable(connection, IPPROTO_TCP, TCP_NODELAY);
    if (connect(connection.get(), where.get(), where.size) == 0 || errno == EINPROGRESS) return connection;
  }
  error = core::error_text();
  return {};
}

bool takes_both_families(const core::Descriptor& socket) {
  int only_v6 = 1;
  socklen_t size = sizeof only_v6;
  return getsockopt(socket.get(), IPPROTO_IPV6, IPV6_V6ONLY, &only_v6, &size) == 0 && only_v6 == 0;
}

config::SocketAddress local_address_of(int socket) {
  NativeAddress address;
  getsockname(socket, address.get(), &address.size);
  return portable(address.get());
}

config::SocketAddress peer_address_of(int socket) {
  NativeAddress address;
  getpeername(socket, address.get(), &address.size);
  return portable(address.get());
}

void raise_file_limit() {
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
  // Each time the kernel doubles the table of descriptors, threads that open one stall for tens of milliseconds.
  const auto highest = static_cast<int>(std::min(file_limit(), kPreparedFiles)) - 1;
  const core::Descriptor forces_growth(fcntl(open_spare().get(), F_DUPFD_CLOEXEC, highest));
}

Acceptor::Acceptor(Loop& loop, int socket, std::function<void(core::Descriptor)> on_connection, bool keeps_reserve)
    : socket_(socket),
      on_connection_(std::move(on_connection)),
      keeps_reserve_(keeps_reserve),
      spare_(open_spare()),
      watch_(loop, socket, [this](int /*events*/) { accept_all(); }),
      resume_(loop.scheduler(), [this] { watch_.want(UV_READABLE); }) {
  watch_.want(UV_READABLE);
}

void Acceptor::accept_all() {
  const std::size_t limit = file_limit();
  const std::size_t reserve = keeps_reserve_ ? std::min<std::size_t>(limit / 4, 256) : 0;
  for (int i = 0; i < kAcceptsPerTurn; ++i) {
    core::Descriptor connection(accept4(socket_, nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
    if (connection) {
      enable(connection, IPPROTO_TCP, TCP_NODELAY);
      // The kernel hands out the lowest free number, so a high one means that all below it are taken.
      if (static_cast<std::size_t>(connection.get()) >= limit - reserve) connection = {};
      on_connection_(std::move(connection));
    } else if (errno == EAGAIN) {
      return;
    } else if (errno != ECONNABORTED && errno != EINTR) {
      spare_ = {};
      const bool turned_away = static_cast<bool>(core::Descriptor(accept4(socket_, nullptr, nullptr, SOCK_CLOEXEC)));
      spare_ = open_spare();
      if (turned_away) on_connection_({});
      watch_.want(0);
      return resume_.wake_by(resume_.now() + std::chrono::milliseconds(turned_away ? 1 : 50));
    }
  }
}

struct Lookup::Pending {
  Loop& loop;
  Done done;
  uv_getaddrinfo_t request{};
  std::shared_ptr<Pending> self;  // until libuv is done with the request
};

Lookup::Lookup(Loop& loop, const std::string& host, Done done) {
  const auto pending = std::make_shared<Pending>(Pending{loop, std::move(done)});
  pending->request.data = pending.get();
  const auto on_result = [](uv_getaddrinfo_t* request, int status, addrinfo* found) {
    const std::shared_ptr<Pending> ended = std::move(static_cast<Pending*>(request->data)->self);
    std::vector<config::Address> addresses;
    for (const addrinfo* each = found; each != nullptr; each = each->ai_next)
      addresses.push_back(portable(each->ai_addr).address);
    uv_freeaddrinfo(found);
    if (const Done waiting = std::exchange(ended->done, {})) {
      ended->loop.read_clock();
      waiting(std::move(addresses), status == 0 ? "" : uv_strerror(status));
    }
  };
  const addrinfo hints{.ai_socktype = SOCK_STREAM};
  const char* name = host == "localhost." ? "localhost" : host.c_str();  // hosts files have it without the dot
  if (const int error = uv_getaddrinfo(loop.uv(), &pending->request, on_result, name, nullptr, &hints); error != 0) {
    pending->done({}, uv_strerror(error));
    return;
  }
  pending_ = pending->self = pending;
}

Lookup::~Lookup() {
  const auto pending = pending_.lock();
  if (pending && std::exchange(pending->done, {})) uv_cancel(reinterpret_cast<uv_req_t*>(&pending->request));
}

}  // namespace eppgate::net
