#pragma once

#include "tests/simulation/command_source.h"
#include "tests/simulation/operator.h"

namespace eppgate::simulation {

// One program of a registrar, which opens one session after another until the scenario ends. It records and never
// judges.
class Client {
 public:
  Client(const Scenario& scenario, const ClientTraits& traits, History& history, Timeline& timeline, Network& network,
         const Operator& gateway_operator, std::uint64_t seed);

  [[nodiscard]] bool has_left() const { return has_left_; }

 private:
  // The client's end of one connection.
  struct Socket final : Endpoint {
    Socket(Client& owner, Session& its_session) : client(owner), session(its_session) {}
    void on_bytes(std::string_view bytes) override { client.read(*this, bytes); }
    void on_close(bool /*is_reset*/) override { client.note_close(*this); }

    Client& client;
    Session& session;
    Connection* connection = nullptr;
    std::string buffer;
    std::deque<Command*> owed;
    bool is_greeted = false;
    bool has_last_word = false;
  };

  void act_after(Duration time);
  void act();
  bool connect();
  void send(const std::vector<Command*>& commands);
  void read(Socket& socket, std::string_view bytes);
  void read_http(Socket& socket);
  void take_reply(Socket& socket, const std::string& document);
  void conclude(Command& command, Command::Outcome outcome);
  void note_close(Socket& socket);
  void resend(Command& command);
  void give_up();
  void end_session();
  [[nodiscard]] bool is_https() const { return traits_.transport == Transport::https; }
  [[nodiscard]] bool awaits(const Command& command) const;

  const Scenario& scenario_;
  const ClientTraits& traits_;
  History& history_;
  Timeline& timeline_;
  Network& network_;
  const Operator& operator_;
  Random random_;
  CommandSource source_;
  std::deque<Socket> sockets_;
  Session* session_ = nullptr;
  Socket* socket_ = nullptr;  // null between two connections of an HTTPS session
  std::string cookie_;
  bool is_logged_in_ = false;
  std::size_t plans_ = 0;  // only the latest plan to act holds
  bool has_left_ = false;
};

}  // namespace eppgate::simulation
