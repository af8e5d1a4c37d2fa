#include "gateway/net/redis.h"

#include <utility>

#include <hiredis/hiredis.h>

#include "gateway/net/stream.h"
#include "gateway/telemetry/log.h"

namespace eppgate::net {
namespace {

using namespace std::chrono_literals;

constexpr core::Duration kRetryInterval = 250ms;
constexpr core::Duration kLeastConnectTime = 1s;
constexpr std::size_t kMaxPending = 100'000;

void flatten(const redisReply& reply, std::vector<std::string>& out) {
  if (reply.type == REDIS_REPLY_INTEGER) out.push_back(std::to_string(reply.integer));
  if (reply.type == REDIS_REPLY_STRING || reply.type == REDIS_REPLY_STATUS) out.emplace_back(reply.str, reply.len);
  for (std::size_t i = 0; reply.type == REDIS_REPLY_ARRAY && i < reply.elements; ++i) flatten(*reply.element[i], out);
}

// A server that lacks a command quotes it, and that of AUTH holds the password.
std::string_view without_arguments(std::string_view error) { return error.substr(0, error.find(", with args")); }

std::string explained(std::string_view error) {
  const bool is_from_cluster =
      error.starts_with("CROSSSLOT") || error.starts_with("CLUSTERDOWN") || error.starts_with("MOVED");
  return is_from_cluster ? "it runs in cluster mode, which is not supported" : std::string(error);
}

}  // namespace

Redis::Redis(Loop& loop, config::Cluster settings, std::vector<std::string> check)
    : Task(loop.scheduler()),
      loop_(loop),
      settings_(std::move(settings)),
      check_(std::move(check)),
      reader_(nullptr, redisReaderFree) {
  wake();
}

Redis::~Redis() = default;

void Redis::call(std::vector<std::string> command, std::function<void(Reply)> done) {
  loop_.post([this, command = std::move(command), done = std::move(done)] {
    if (connection_ != 0) {
      send(command, done);
    } else if (done) {
      done({});
    }
  });
}

void Redis::send(const std::vector<std::string>& command, std::function<void(Reply)> done) {
  std::vector<const char*> words;
  std::vector<std::size_t> sizes;
  for (const std::string& word : command) {
    words.push_back(word.data());
    sizes.push_back(word.size());
  }
  char* text = nullptr;
  const auto size = redisFormatCommandArgv(&text, static_cast<int>(words.size()), words.data(), sizes.data());
  const std::unique_ptr<char, void (*)(char*)> owner(text, redisFreeCommand);
  if (size > 0) stream_->output().append(text, static_cast<std::size_t>(size));
  if (command[0] == "AUTH") stream_->wipe_once_sent();
  pending_.push_back({std::move(done), now()});
  if (pending_.size() > kMaxPending) fail("too many commands are waiting");
  wake_by(now() + settings_.timeout);
}

void Redis::open(const config::Endpoint& endpoint, const std::string& user, const std::string& password) {
  stream_ = dial(loop_, endpoint, tls_.get());
  stream_->set_reader(*this);
  reader_.reset(redisReaderCreate());
  if (!password.empty())
    send(user.empty() ? std::vector<std::string>{"AUTH", password} : std::vector<std::string>{"AUTH", user, password},
         {});
}

void Redis::ask_sentinel() {
  open(settings_.servers[attempts_++ % settings_.servers.size()], {}, settings_.sentinel_password);
  send({"SENTINEL", "get-master-addr-by-name", settings_.master}, [this](const Reply& reply) {
    if (!reply) return;
    const auto port = reply->size() == 2 ? config::Endpoint::parse("host:" + (*reply)[1]) : std::nullopt;
    if (!port) return fail("the Sentinel knows no master named " + settings_.master);
    master_ = {(*reply)[0], port->port};
    wake();
  });
}

void Redis::join_master(const config::Endpoint& endpoint) {
  open(endpoint, settings_.user, settings_.password);
  // A replica, a full memory, a wrong ACL or a cluster refuses this, and would refuse what follows.
  send(check_, [this, endpoint](const Reply& reply) {
    if (!reply) return;
    if (!reply->empty()) return reject(reply->front());
    rejection_.clear();
    connection_ = ++connections_so_far_;
    reported_down_ = false;
    log::info("Redis at {} is up; limits are shared", endpoint.text());
  });
}

void Redis::on_bytes(std::string_view bytes) {
  redisReaderFeed(reader_.get(), bytes.data(), bytes.size());
  while (failure_.empty()) {
    void* raw = nullptr;
    if (redisReaderGetReply(reader_.get(), &raw) != REDIS_OK) return fail("it does not speak the Redis protocol");
    const std::unique_ptr<redisReply, void (*)(void*)> reply(static_cast<redisReply*>(raw), freeReplyObject);
    if (!reply) return;
    if (reply->type == REDIS_REPLY_ERROR) {
      const std::string_view error = without_arguments({reply->str, reply->len});
      return connection_ != 0 ? fail(error) : reject(explained(error));
    }
    if (pending_.empty()) return fail("it sent a reply that nothing asked for");
    const auto done = std::move(pending_.front().done);
    pending_.pop_front();
    std::vector<std::string> words;
    flatten(*reply, words);
    if (done) done(std::move(words));
  }
}

void Redis::on_end(std::string_view error) {
  const bool may_expect_tls = !tls_ && connections_so_far_ == 0 && stream_->is_connected();
  fail(std::string(error.empty() ? "it closed the connection" : error) +
       (may_expect_tls ? "; does it need cluster.tls?" : ""));
}

// The log may so far have said only that it could not be reached.
void Redis::reject(std::string_view cause) {
  if (rejection_.empty()) reported_down_ = false;
  rejection_ = cause;
  fail(cause);
}

void Redis::fail(std::string_view cause) {
  connection_ = 0;
  if (failure_.empty()) failure_ = cause;
  wake();
}

void Redis::tear_down() {
  if (!std::exchange(reported_down_, true)) {
    log::warning("Redis is down ({}); {}", failure_,
                 settings_.refuse_when_down ? "what needs its counts is refused" : "limits are local until it is back");
  }
  failure_.clear();
  master_.reset();
  stream_->abort();
  stream_.reset();
  retry_at_ = now() + kRetryInterval;
  for (const Pending& each : std::exchange(pending_, {})) {
    if (each.done) each.done({});
  }
}

void Redis::run() {
  const core::Duration timeout = connection_ != 0 ? settings_.timeout : std::max(settings_.timeout, kLeastConnectTime);
  if (!pending_.empty() && now() >= pending_.front().sent_at + timeout)
    fail("no reply within " + config::text_of(timeout));
  if (!failure_.empty() && stream_) tear_down();
  if (const auto named = std::exchange(master_, {})) {
    join_master(*named);
  } else if (!stream_ && now() >= retry_at_) {
    settings_.master.empty() ? join_master(settings_.servers[0]) : ask_sentinel();
  }
  if (!stream_) wake_by(retry_at_);
  if (!pending_.empty()) wake_by(pending_.front().sent_at + timeout);
}

}  // namespace eppgate::net
