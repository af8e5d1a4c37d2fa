#pragma once

// The real session and upstream code, with a clock and a network that a test controls.

#include <deque>
#include <functional>
#include <list>
#include <map>
#include <memory>
#include <string>

#include "gateway/core/byte_stream.h"
#include "gateway/epp/framing.h"
#include "gateway/https/client_connection.h"
#include "gateway/session/session.h"

namespace eppgate::test {

// The far end of a wire.
struct Remote {
  core::ByteStreamReader* reader = nullptr;
  std::string inbound;   // not yet delivered to the gateway
  std::string outbound;  // written by the gateway, and not yet taken
  bool reading = true;
  bool dropped = false;  // by the gateway
  bool hung_up = false;  // by the far end, once `inbound` is delivered
  bool reset = false;
  bool told = false;

  void send(std::string_view frame) { epp::append_frame(inbound, frame); }
  std::optional<std::string> take_frame();
  // Delivers up to `most` bytes, and then the end. Says whether anything happened.
  bool deliver(std::size_t most = SIZE_MAX);
};

struct BackendLink : Remote {
  std::string pool;
  std::string backend;
  std::string registrar;
  bool greeted = false;
};

class World : private upstream::Dialer {
 public:
  // `sections` is YAML. Listeners, pools and registrars (ClientX, ClientY) are added unless it has them.
  explicit World(const std::string& sections, std::uint64_t seed = 1, session::ChainMaker make_chain = {});
  World(const World&) = delete;
  World& operator=(const World&) = delete;
  virtual ~World();

  void reload(const std::string& sections);
  // With the certificate of `registrar`.
  std::shared_ptr<Remote> connect(const std::string& registrar = "ClientX", const std::string& listener = "main",
                                  const std::string& address = "192.0.2.1");
  // The same for a client that speaks HTTP.
  std::shared_ptr<Remote> connect_https(const std::string& registrar = "ClientX");
  // Throws unless the login succeeds.
  std::shared_ptr<Remote> session(const std::string& registrar = "ClientX", const std::string& listener = "main",
                                  const std::string& address = "192.0.2.1");

  // Runs the gateway until it has nothing to do at this time.
  void run_gateway();
  // Likewise the network and the backends.
  void settle();
  void advance(core::Duration time);

  struct Answer {
    int code = 0;  // 0 if the connection closed instead
    std::string reason;
    core::Duration took{};
    std::string frame;
  };
  // Lets time pass until a reply comes.
  Answer await(Remote& client);
  Answer ask(Remote& client, std::string_view frame);

  [[nodiscard]] std::int64_t total(const telemetry::Family& family) const;

  core::Scheduler scheduler;
  session::SharedState shared;
  std::vector<std::shared_ptr<BackendLink>> links;
  std::vector<std::string> seen;  // by backends, hello aside
  // The result code for a command, where it is not 1000.
  std::function<int(const epp::Command&)> result_of;

 protected:
  // Lets a backend act once. Says whether it did.
  bool serve(BackendLink& link);

  epp::CommandReader reader_;
  std::shared_ptr<const session::CompiledConfig> config_;
  telemetry::Shard shard_;
  std::deque<session::Context> workers_;
  std::list<std::unique_ptr<session::Session>> sessions_;

 private:
  std::unique_ptr<upstream::Transport> dial(const upstream::Pool& pool, const upstream::Backend& backend,
                                            const core::Peer* client, upstream::TransportReader& reader) override;

  https::SessionIndex cookies_;
  std::deque<https::CookieSessions> https_sessions_;  // by worker
  std::list<std::unique_ptr<https::ClientConnection>> https_connections_;
  session::ChainMaker make_chain_;
  bool has_mail_ = false;
  std::vector<std::shared_ptr<Remote>> clients_;
  std::optional<upstream::Prober> prober_;
};

}  // namespace eppgate::test
