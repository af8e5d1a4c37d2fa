#pragma once

#include <atomic>
#include <deque>
#include <memory>

#include "config/settings.h"
#include "gateway/core/byte_stream.h"
#include "gateway/core/store.h"
#include "gateway/net/loop.h"
#include "gateway/net/tls.h"

struct redisReader;

namespace eppgate::net {

// One pipelined connection to Redis, or to the master that its Sentinels name. Any error or slow reply drops it,
// and it comes back by itself. hiredis speaks the protocol; our own stream does the I/O, so that names resolve
// without blocking and every wait has a limit.
class Redis final : public core::Store, public core::Task, private core::ByteStreamReader {
 public:
  // A connection is used only if its reply to `check` is empty. Otherwise that says what is amiss.
  Redis(Loop& loop, config::Cluster settings, std::vector<std::string> check);
  ~Redis() override;

  // For the next connection. Null for plain TCP.
  void set_tls(std::shared_ptr<const ClientTls> tls) { tls_ = std::move(tls); }

  [[nodiscard]] std::uint64_t connection() const override { return connection_; }
  void call(std::vector<std::string> command, std::function<void(Reply)> done) override;

 private:
  struct Pending {
    std::function<void(Reply)> done;
    core::Time sent_at;
  };

  void run() override;
  void on_bytes(std::string_view bytes) override;
  void on_end(std::string_view error) override;
  void open(const config::Endpoint& endpoint, const std::string& user, const std::string& password);
  void ask_sentinel();
  void join_master(const config::Endpoint& endpoint);
  void send(const std::vector<std::string>& command, std::function<void(Reply)> done);
  // For a server that answers, but will not do.
  void reject(std::string_view cause);
  void fail(std::string_view cause);
  void tear_down();

  Loop& loop_;
  const config::Cluster settings_;
  const std::vector<std::string> check_;
  std::shared_ptr<const ClientTls> tls_;
  std::unique_ptr<core::ByteStream> stream_;
  std::unique_ptr<redisReader, void (*)(redisReader*)> reader_;
  std::deque<Pending> pending_;
  std::optional<config::Endpoint> master_;  // named by a Sentinel, and not yet tried
  std::size_t attempts_ = 0;
  std::uint64_t connections_so_far_ = 0;
  std::atomic<std::uint64_t> connection_{0};
  std::string failure_;
  bool reported_down_ = false;
  std::string rejection_;  // the last, while it is down
  core::Time retry_at_;
};

}  // namespace eppgate::net
