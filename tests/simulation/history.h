#pragma once

// What clients, servers and the operator saw and did in one run. The oracle judges nothing else.

#include <deque>
#include <optional>

#include "tests/simulation/scenario.h"

namespace eppgate::simulation {

enum class Verb : std::uint8_t { hello, login, logout, check, info, poll, create, ack };
inline constexpr std::array<std::string_view, 8> kVerbNames{"hello", "login", "logout", "check",
                                                            "info",  "poll",  "create", "ack"};

inline bool is_query(Verb verb) { return verb == Verb::check || verb == Verb::info || verb == Verb::poll; }
inline bool is_session_verb(Verb verb) { return verb <= Verb::logout; }
inline bool is_success(int code) { return code >= 1000 && code < 2000; }

// What a command says.
struct Request {
  Verb verb = Verb::hello;
  std::string transaction;
  std::vector<std::string> names;  // each holds the number of the command that made it up
  bool has_extension = false;      // with which a check cannot be split
  bool is_invalid = false;
  std::size_t registrar = 0;  // this and the passwords belong to a login
  std::string password;
  std::string new_password;
  std::string message;  // of an ack

  [[nodiscard]] bool is_transform() const { return verb >= Verb::create || !new_password.empty(); }
};

struct Reply {
  struct Entry {
    std::string name;
    bool exists = false;
  };

  bool is_greeting = false;
  int code = 0;
  std::string transaction;
  std::string reason;
  std::optional<std::size_t> arrival;  // that its svTRID names, if it is a registry's
  std::vector<Entry> entries;
  std::size_t messages = 0;
  std::string message;
};

struct Arrival;
struct Command;

// A client's TCP connection, or all its HTTPS requests from its first login on.
struct Session {
  std::size_t number = 0;
  ClientTraits client;
  std::vector<Command*> commands;
  Time opened_at;
  Time closed_at = kNever;     // by the gateway
  bool was_dropped = false;    // the gateway closed it first
  Time left_at = kNever;       // by the client
  Time gave_up_at = kNever;    // by the client, with replies still owed
  Time abandoned_at = kNever;  // when the gateway could know that nobody waits for those
  std::string stray_frame;     // one that nothing asked for
};

struct Command : Request {
  enum class Outcome : std::uint8_t { none, reply, close, http_error };

  std::size_t number = 0;
  Session* session = nullptr;
  const Command* login = nullptr;  // the session's latest
  std::string frame;
  Period life;  // from when it was sent until its outcome
  std::size_t sends = 1;
  Outcome outcome = Outcome::none;
  int http_status = 0;
  Reply reply;
  std::vector<const Arrival*> arrivals;  // at any pool but the mirror
  std::vector<const Arrival*> copies;
  Command* reader = nullptr;  // of a create: the one query that asks about its name

  [[nodiscard]] bool succeeded() const { return reply.is_greeting || is_success(reply.code); }
  // The dialect of 2001 shows 2501 as 2200.
  [[nodiscard]] bool may_have_ended_session() const {
    return outcome != Outcome::reply || (verb == Verb::logout && reply.code != 2002) || reply.code >= 2500 ||
           (reply.code == 2200 && session->client.transport == Transport::draft_2001);
  }
  // Of a login.
  [[nodiscard]] const std::string& final_password() const { return new_password.empty() ? password : new_password; }
};

// A connection from the gateway to a server.
struct Link {
  std::size_t number = 0;
  ServerId server;
  std::size_t process = 0;         // of the gateway
  const Arrival* login = nullptr;  // that was accepted
  std::vector<const Arrival*> arrivals;
  Period life;                 // until either side closed it
  bool was_dropped = false;    // the gateway closed it first
  std::vector<Period> faults;  // in which the server stalled or broke it
  Time forgotten_at = kNever;
  bool got_two_frames = false;  // in one read, at a server that breaks on that
};

// One frame that the gateway sent to a server.
struct Arrival : Request {
  enum class LoginResult : std::uint8_t { none, accepted, wrong_password, locked, full, failed };

  std::size_t number = 0;
  Link* link = nullptr;
  std::vector<Command*> commands;  // several if it is a merged check; none if it is the gateway's own, or a poll
  bool is_valid = true;
  bool is_verbatim = false;  // it has the bytes that the client sent
  bool has_seen_transaction = false;
  Period life;                // from when it left until the server answered
  std::size_t execution = 0;  // counts up in the order in which the database ran commands; 0 if it never did
  bool took_effect = false;
  int code = 0;
  LoginResult login_result = LoginResult::none;
  bool is_refusal_unclear = false;  // a hang-up or a bare 2501
  Time refused_at = kNever;

  [[nodiscard]] PoolId pool() const { return link->server.pool; }
  // Whether its server stalled or broke the connection before the reply was out.
  [[nodiscard]] bool met_fault() const {
    return std::ranges::any_of(link->faults, [this](Period fault) { return fault.overlaps(life); });
  }
};

// The id that a message has at its registry.
inline std::string_view untagged(std::string_view id) { return id.substr(id.find('~') + 1); }

struct Message {
  std::size_t registrar = 0;
  PoolId pool = kMain;
  std::string id;
  Time acked_at = kNever;
  Command* ack = nullptr;  // the latest
};

struct History {
  struct Configuration {
    Period period;
    const Settings* settings = nullptr;
  };
  struct Process {
    Period life;
    Time stopping_since = kNever;
    bool gave_up_on_mirror = false;  // its five seconds were over
  };
  struct Password {
    std::size_t registrar = 0;
    Period period;
    std::string text;
  };

  std::deque<Session> sessions;
  std::deque<Command> commands;
  std::deque<Link> links;
  std::deque<Arrival> arrivals;
  std::vector<Message> messages;
  std::vector<Password> passwords;  // at the main pool and the mirror
  std::vector<Configuration> configurations;
  std::vector<Process> processes;
  Time mirror_resumed_at = kNever;  // which ends a pause that has no end of its own
  std::vector<std::string> leftovers;

  [[nodiscard]] const std::string& password_of(std::size_t registrar) const {
    return std::ranges::find(passwords.rbegin(), passwords.rend(), registrar, &Password::registrar)->text;
  }

  // Whether `holds` is true of any settings that were in force at some time in `period`.
  template <class Test>
  [[nodiscard]] bool ever_set(Period period, const Test& holds) const {
    return std::ranges::any_of(configurations, [&](const Configuration& each) {
      return each.period.overlaps(period) && holds(*each.settings);
    });
  }
  template <class Test>
  [[nodiscard]] bool always_set(Period period, const Test& holds) const {
    return !ever_set(period, [&](const Settings& settings) { return !holds(settings); });
  }
};

}  // namespace eppgate::simulation
