#include "tests/support/registry_model.h"

#include <algorithm>
#include <utility>

#include "tests/support/frames.h"
#include "tests/support/simulation.h"

namespace eppgate::test {
namespace {

bool has(std::string_view frame, std::string_view markup) { return frame.find(markup) != std::string_view::npos; }

std::string text_after(std::string_view frame, std::string_view tag) {
  const std::size_t open = frame.find(tag);
  if (open == std::string_view::npos) return {};
  frame.remove_prefix(open + tag.size());
  return std::string(frame.substr(0, frame.find('<')));
}

std::string name_in(std::string_view frame) { return text_after(frame, ":name>"); }

}  // namespace

void RegistryModel::accept(std::shared_ptr<BackendLink> link, core::Time now) {
  connections_.push_back({.link = std::move(link), .done_at = now + traits_.frame_time});
}

core::Time RegistryModel::next_event() const {
  core::Time next = core::kNever;
  for (const Connection& connection : connections_) next = std::min(next, connection.done_at);
  return next;
}

void RegistryModel::forget_sessions() {
  for (Connection& connection : connections_) {
    if (!connection.registrar.empty()) connection.is_forgotten = true;
    connection.registrar.clear();
  }
}

void RegistryModel::drop_connections() {
  for (Connection& connection : connections_) close(connection);
}

// Whatever was on it is lost through the registry's fault.
void RegistryModel::close(Connection& connection) {
  BackendLink& link = *connection.link;
  for (std::optional<std::string> frame = connection.command; frame; frame = link.take_frame()) {
    if (const std::string name = name_in(*frame); !name.empty()) fates[name].met_sick_server = true;
  }
  connection.registrar.clear();
  connection.done_at = core::kNever;
  link.hung_up = true;
}

bool RegistryModel::work(core::Time now) {
  bool worked = false;
  for (Connection& connection : connections_) {
    while (work_on(connection, now)) worked = true;
    worked = connection.link->deliver() || worked;
  }
  // A server notices a close only once it has done its work.
  std::erase_if(connections_, [this](Connection& connection) {
    if (!connection.link->dropped || connection.done_at != core::kNever) return false;
    require(connection.registrar.empty() || connection.is_stuck, "promise 10, a session was left without a logout");
    close(connection);
    return true;
  });
  return worked;
}

bool RegistryModel::work_on(Connection& connection, core::Time now) {
  BackendLink& link = *connection.link;
  if (link.hung_up) return false;
  const Sickness state = sickness[link.backend];
  if (state == Sickness::dead) {
    close(connection);
    return true;
  }
  if (state == Sickness::frozen) connection.is_stuck = true;
  if (connection.is_stuck) connection.done_at = core::kNever;
  if (connection.is_stuck || (connection.done_at != core::kNever && now < connection.done_at)) return false;
  if (connection.done_at != core::kNever) {
    finish(connection, now);
    connection.done_at = core::kNever;
    connection.command.clear();
    return true;
  }
  auto frame = link.take_frame();
  if (frame) begin(connection, std::move(*frame), now);
  return frame.has_value();
}

void RegistryModel::begin(Connection& connection, std::string command, core::Time now) {
  const std::string transaction = text_after(command, "<clTRID>");
  require(has(command, "<hello") || (!transaction.empty() && transactions_.insert(transaction).second),
          "promise 10, a clTRID came twice or not at all", command);
  const bool is_query = has(command, "<check>");
  const bool is_transform = has(command, "<create>");
  if (connection.has_said_2002 && (is_query || is_transform)) {
    require(connection.bytes_before_2002 > command.size(), "promise 9, a link went on after its 2002", command);
    connection.bytes_before_2002 -= command.size();
  }
  if (is_transform) require(++fates[name_in(command)].arrivals == 1, "promise 3, a transform arrived twice", command);

  const Sickness state = sickness[connection.link->backend];
  connection.is_stuck = (state == Sickness::hangs_on_logins && has(command, "<login>")) ||
                        (state == Sickness::hangs_on_queries && is_query) ||
                        (state == Sickness::hangs_on_transforms && is_transform);
  connection.command = std::move(command);
  connection.done_at = now + (is_query       ? traits_.query_time
                              : is_transform ? traits_.transform_time
                                             : traits_.frame_time);
  if (connection.is_stuck && (is_query || is_transform)) note_mistreatment(connection, now);
}

void RegistryModel::note_mistreatment(const Connection& connection, core::Time now) {
  fates[name_in(connection.command)].met_sick_server = true;
  Account& account = accounts[connection.registrar];
  if (++account.mistreated == fall_) account.evidence_complete_at = now;
}

void RegistryModel::finish(Connection& connection, core::Time now) {
  static const std::string usual_greeting = greeting();
  const std::string& command = connection.command;
  const std::string transaction = text_after(command, "<clTRID>");
  if (command.empty() || has(command, "<hello")) {
    connection.link->send(usual_greeting);
  } else if (has(command, "<login>")) {
    log_in(connection, transaction, now);
  } else if (has(command, "<logout")) {
    connection.link->send(response(connection.is_forgotten ? 2002 : 1500, transaction));
    close(connection);
  } else {
    execute(connection, transaction, now);
  }
}

std::size_t RegistryModel::sessions_of(const std::string& registrar, bool with_abandoned) const {
  return static_cast<std::size_t>(std::ranges::count_if(connections_, [&](const Connection& each) {
    return each.registrar == registrar && (with_abandoned || !each.link->dropped);
  }));
}

void RegistryModel::log_in(Connection& connection, const std::string& transaction, core::Time now) {
  BackendLink& link = *connection.link;
  const std::string id = text_after(connection.command, "<clID>");
  Account& account = accounts[id];
  if (sickness[link.backend] == Sickness::fails_logins) {
    ++account.failed_logins;
    return link.send(response(2400, transaction));
  }
  if (text_after(connection.command, "<pw>") != account.password) {
    if (transaction.starts_with("eppgate")) ++account.wrong_replays;
    return link.send(response(2200, transaction));
  }
  if (sessions_of(id, true) < traits_.cap) {
    connection.registrar = id;
    account.accepted_at = now;
    return link.send(response(1000, transaction));
  }
  require(!traits_.gateway_knows_cap || sessions_of(id, false) < traits_.cap,
          "promise 10, it asked for more sessions than the registrar may have");
  ++account.refusals_as_full;
  if (traits_.when_full == WhenFull::says_2502) link.send(response(2502, transaction));
  if (traits_.when_full == WhenFull::says_2501) link.send(response(2501, transaction));
  if (traits_.when_full == WhenFull::says_2501_and_why)
    link.send(replaced(response(2501, transaction), "Scripted", "Authentication error (connection limit reached)"));
  close(connection);
}

void RegistryModel::execute(Connection& connection, const std::string& transaction, core::Time now) {
  BackendLink& link = *connection.link;
  Fate& fate = fates[name_in(connection.command)];
  if (connection.is_forgotten) {
    if (!std::exchange(connection.has_said_2002, true)) connection.bytes_before_2002 = link.outbound.size();
    fate.met_forgotten_session = true;
    return link.send(response(2002, transaction));
  }
  require(!connection.registrar.empty(), "promise 4, a command came before a login");
  const bool is_query = has(connection.command, "<check>");
  if (sickness[link.backend] == (is_query ? Sickness::fails_queries : Sickness::fails_transforms)) {
    note_mistreatment(connection, now);
    return link.send(response(2400, transaction));
  }
  fate.took_effect = true;
  link.send(response(1000, transaction, connection.registrar));
}

}  // namespace eppgate::test
