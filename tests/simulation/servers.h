#pragma once

#include "tests/simulation/database.h"
#include "tests/simulation/network.h"

namespace eppgate::simulation {

// The servers of all pools: their connections, their pace and what goes wrong with them. They record and never judge.
class Servers {
 public:
  Servers(const Scenario& scenario, History& history, Timeline& timeline, Network& network, Random& random);

  Connection& accept(std::string_view host);

 private:
  // The server's end of a link.
  struct Socket final : Endpoint {
    Socket(Servers& all, Link& record) : servers(all), link(record) {}
    void on_bytes(std::string_view bytes) override { servers.read(*this, bytes); }
    void on_close(bool /*is_reset*/) override { servers.note_close(*this); }

    Servers& servers;
    Link& link;
    Connection* connection = nullptr;
    std::string buffer;
    std::deque<Arrival*> unread;
    std::size_t running = 0;
    std::vector<Arrival*> stalled;  // null for the greeting
    bool has_hung_up = false;
  };

  enum class Fault : std::uint8_t { none, reset, code_2500, garbage, lost_reply, cut_reply, repeat, skip };

  void begin(const Event& event);
  void wake_stalled();
  void read(Socket& socket, std::string_view bytes);
  Arrival& record(Socket& socket, std::string_view frame);
  void note_close(Socket& socket);
  void take_work(Socket& socket);
  void start(Socket& socket, Arrival* work);
  void finish(Socket& socket, Arrival* work);
  void answer(Socket& socket, Arrival& arrival);
  Database::Answer execute(Socket& socket, Arrival& arrival);
  bool has_fault(const Socket& socket);
  Fault draw_fault(const Socket& socket, const Arrival& arrival);
  void send(Socket& socket, std::string_view bytes);
  void hang_up(Socket& socket, Connection::Ending ending);
  void break_connection(Socket& socket);

  [[nodiscard]] const Event* current(Event::Kind kind, PoolId pool) const;
  [[nodiscard]] Sickness sickness_of(ServerId server) const;
  [[nodiscard]] std::size_t sessions_of(std::size_t registrar, PoolId pool) const;
  [[nodiscard]] bool deadlocks(PoolId pool) const;
  Random& random_of(const Socket& socket) { return socket.link.server.pool == kMirror ? mirror_random_ : random_; }

  const Scenario& scenario_;
  History& history_;
  Timeline& timeline_;
  Network& network_;
  Random random_;
  Random mirror_random_;  // apart, so that a seed runs the same without its mirror
  Database database_;
  std::deque<Socket> sockets_;
  std::vector<Socket*> live_;  // those that are open, or still have work
};

}  // namespace eppgate::simulation
