#pragma once

#include "tests/simulation/oracle.h"

namespace eppgate::simulation {

// Why a command may fail. Each is a statement of the manual.
using Excuse = std::optional<std::string_view>;

inline constexpr int kClosed = 0;  // in place of a code; over HTTPS it is a 502

// Whether its server failed the frame, as opposed to refusing what it asks.
bool has_failed(const Arrival* frame);

// Finds the excuses that one run offers.
class Excuses {
 public:
  explicit Excuses(const Run& run);

  // For a failure with `code`, which the command may or may not have got.
  [[nodiscard]] Excuse find(const Command& command, int code) const;
  [[nodiscard]] Excuse by_pool(const Command& command, PoolId pool, int code) const;
  [[nodiscard]] bool is_kicked_or_stopped(const Session& session, Time by) const;
  // Whether some configuration of that time lists no server that is sound and not drained. A server is sound once it
  // has been free of faults for as long as probes and the back-off of logins need to find that out.
  [[nodiscard]] bool lacks_sound_backend(PoolId pool, Period period, std::size_t registrar,
                                         std::optional<ServerId> except = {}) const;
  // The frames of a command, or for a poll request those that may be its own, that servers of `pool` failed.
  [[nodiscard]] std::vector<const Arrival*> failed_tries(const Command& command, PoolId pool) const;

 private:
  struct Fault {
    ServerId server;
    Period period;
    std::optional<std::size_t> registrar;  // if it was a fault only in the eyes of one
  };

  // What registries have lately made of a registrar's logins.
  struct Logins {
    bool may_have_changed_password = false;  // in another session
    bool was_one_too_many = false;           // for a dedicated link
    bool got_bare_2501 = false;
    // The rest is about the password of one session, since it was last accepted.
    bool was_password_wrong = false;
    bool was_account_locked = false;
    bool was_last_try_spoilt = false;  // a connection broke, or the room that was made was not there
    std::size_t unclear_refusals = 0;
    std::size_t spent_tries = 0;  // with the plain refusals, at any pool that has the same accounts
    Time last_try_at;
  };

  [[nodiscard]] Logins logins_before(const Command& command, PoolId pool) const;
  // Whether the gateway could know that the password of a login works.
  [[nodiscard]] bool works_on_other_link(const Arrival& login) const;
  // Whether the registry was full while a faulty server still counted a link that the gateway had closed.
  [[nodiscard]] bool met_dropped_link(const Arrival& login) const;
  [[nodiscard]] bool may_be_ejected(ServerId server, Period period) const;
  [[nodiscard]] bool needs(const Command& command, PoolId pool) const;
  [[nodiscard]] Excuse by_client(const Command& command, int code) const;
  [[nodiscard]] Excuse by_operator(const Command& command, int code) const;
  // The gateway waits up to a second for the other backends' greetings.
  [[nodiscard]] Time first_greeting_after(Time start) const;
  [[nodiscard]] Excuse by_configuration(const Command& command, int code) const;
  // Each time that a client sends a create may be charged once.
  [[nodiscard]] std::size_t creates_before(const Command& create) const;
  // An HTTPS session that is not logged out stays, and a login that is sent twice opens two.
  [[nodiscard]] std::size_t other_sessions(const Command& login) const;
  [[nodiscard]] Excuse of_sent_transform(const Command& command, int code) const;
  [[nodiscard]] Excuse by_credentials(const Command& command, PoolId pool, int code) const;
  [[nodiscard]] bool made_no_room_unawares(const Command& command, PoolId pool) const;
  [[nodiscard]] Excuse by_turns(const Command& command, PoolId pool) const;
  [[nodiscard]] Excuse by_failed_tries(const Command& command, PoolId pool, int code) const;

  const Run& run_;
  const Scenario& scenario_;
  const History& history_;
  std::vector<Fault> faults_;
  std::vector<const Arrival*> errors_;
  std::vector<const Arrival*> logins_;
  std::vector<const Arrival*> failed_polls_;
};

}  // namespace eppgate::simulation
