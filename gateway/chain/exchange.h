#pragma once

#include <any>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "config/settings.h"
#include "gateway/chain/typed_tree.h"
#include "gateway/core/peer.h"
#include "gateway/core/secret.h"
#include "gateway/epp/command_reader.h"
#include "gateway/epp/greeting.h"
#include "gateway/policy/quota/charges.h"
#include "gateway/telemetry/log.h"
#include "gateway/xml/splice.h"
#include "gateway/xml/tree.h"

namespace eppgate::chain {

// What filters know of a session.
class Client {
 public:
  Client(core::Task& session, std::uint64_t number, core::Peer who, std::string listener_name)
      : task(session), id(number), peer(std::move(who)), listener(std::move(listener_name)) {}

  // The pool that one of the command's keys, or with an empty key the command, would go to.
  [[nodiscard]] virtual std::string_view pool_for(const epp::Command& command, std::string_view key) const = 0;
  // A filter's own state for this session. A reload or another login empties it.
  std::any& memory_of(const void* filter);
  [[nodiscard]] bool is_logged_in() const { return services != nullptr; }
  [[nodiscard]] log::Fields log_fields() const {
    return {.registrar = registrar ? registrar->id : "", .address = peer.address.address.text()};
  }

  core::Task& task;  // gives the time, and wakers
  const std::uint64_t id;
  const core::Peer peer;
  const std::string listener;
  // At a login, the registrar that the certificate is bound to, whose password is still unchecked. Null at connect.
  std::shared_ptr<const config::Registrar> registrar;
  const epp::Services* services = nullptr;  // what it logged in with
  std::size_t commands = 0;                 // since the login, this one included
  std::vector<std::pair<const void*, std::any>> memories;

 protected:
  ~Client() = default;
};

// Why a filter refuses a command.
enum class Cause : std::uint8_t {
  command,  // the limits that it has passed have charged it
  limit,    // only those that count results do
  gateway,  // such as maintenance; it costs nothing
};

// One command's way through the chain, kept while it waits.
struct FilterChainState {
  // A filter that refused or held up the command or its reply, or in shadow would have done anything.
  struct Hit {
    std::string_view filter;
    bool is_shadow;

    bool operator==(const Hit&) const = default;
  };

  std::size_t next = 0;  // counts on through the second round
  std::size_t steps_before_edit = 0;
  std::vector<std::size_t> matched;    // the steps of the first round
  std::vector<std::size_t> reviewers;  // the steps that asked to see the reply
  std::vector<std::any> notes;         // by step
  std::optional<std::uint32_t> trace_number;
  core::Time received_at;
  core::Time waits_until;
  bool asks_again = false;
  bool holds_session = false;  // the session's next command waits for this one's reply
  bool invalid = false;        // the gateway refuses it whatever the filters say
  bool tolerated = false;      // it is invalid, but validation is in shadow mode
  bool rewritten = false;
  bool waits_for_others = false;  // and not just for a moment's answer
  bool is_concluded = false;
  std::optional<Cause> refused_for;
  std::string_view decided_by;
  std::vector<Hit> hits;
  policy::Charges bill;
  std::string original;  // the command as it came, once it has been rewritten

  // Once the command has its outcome, and before filters see that.
  void conclude(epp::Code code, bool relayed, bool is_unknown, const core::Scheduler& clock);
  // When the command is done with.
  void release() {
    notes.clear();
    bill.clear();
    if (!original.empty()) core::wipe(original);
  }

  void reset(core::Time now) {
    next = steps_before_edit = 0;
    matched.clear();
    hits.clear();
    reviewers.clear();
    release();
    refused_for.reset();
    trace_number.reset();
    received_at = now;
    waits_until = {};
    asks_again = holds_session = invalid = tolerated = rewritten = waits_for_others = is_concluded = false;
    decided_by = {};
  }
};

// What a filter is handed at the command and reply moments.
class Exchange {
 public:
  // `reader` has just read `bytes`, or a copy.
  Exchange(Client& who, FilterChainState& chain_state, std::string& bytes, epp::CommandReader& reader,
           const epp::ReadOptions& options)
      : client(who),
        command(reader.command()),
        chain_state_(chain_state),
        bytes_(bytes),
        reader_(reader),
        options_(options) {}

  [[nodiscard]] core::Time now() const { return client.task.now(); }
  [[nodiscard]] core::WallTime wall() const { return client.task.scheduler().wall(); }
  [[nodiscard]] core::Time received_at() const { return chain_state_.received_at; }
  [[nodiscard]] const std::string& registrar() const { return client.registrar->id; }

  // Parsed when first asked for. A frame that is not well-formed gives an empty node.
  const xml::Node& command_tree();
  const xml::Node& reply_tree();
  const TypedTree& typed_command();
  [[nodiscard]] const schema::Grammar& grammar() const { return *options_.grammar; }
  // The element below the verb, such as domain:create.
  const xml::Node& object();
  [[nodiscard]] std::string_view reply() const { return *reply_; }

  // This filter's own state for this command.
  std::any& note();
  // A number for the command, which it keeps if a reload makes it pass the filters again.
  std::uint32_t trace_number();
  void ask_for_reply();
  void hold_session() { chain_state_.holds_session = true; }
  // With ask_again: a client that has closed loses the command, as it does to a delay.
  void wait_for_others() { chain_state_.waits_for_others = true; }
  policy::Charges& bill() { return chain_state_.bill; }

  Client& client;
  const epp::Command& command;  // as the filters so far have left it
  epp::Code code = epp::Code::none;
  bool relayed = false;            // the reply is a registry's, not the gateway's own
  std::vector<xml::Splice> edits;  // to the command, or at the reply moment to the reply

 private:
  friend class Chain;

  FilterChainState& chain_state_;
  std::string& bytes_;
  epp::CommandReader& reader_;
  const epp::ReadOptions& options_;
  std::string* reply_ = nullptr;
  std::size_t step_ = 0;
  std::optional<xml::Node> command_tree_;
  std::optional<xml::Node> reply_tree_;
  std::optional<TypedTree> typed_command_;
};

}  // namespace eppgate::chain
