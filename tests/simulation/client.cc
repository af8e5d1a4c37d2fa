#include "tests/simulation/client.h"

#include <utility>

#include "tests/simulation/documents.h"

namespace eppgate::simulation {
namespace {

// The manual: one that closes this long after its last command has given up, and does not merely half close.
constexpr Duration kLongestHalfClose = 1s;

}  // namespace

Client::Client(const Scenario& scenario, const ClientTraits& traits, History& history, Timeline& timeline,
               Network& network, const Operator& gateway_operator, std::uint64_t seed)
    : scenario_(scenario),
      traits_(traits),
      history_(history),
      timeline_(timeline),
      network_(network),
      operator_(gateway_operator),
      random_(seed),
      source_(scenario, history, traits, random_) {
  act_after(random_.between(0ms, 300ms));
}

void Client::act_after(Duration time) {
  timeline_.after(time, [this, plan = ++plans_] {
    if (plan == plans_) act();
  });
}

void Client::act() {
  const bool is_over = timeline_.now() >= scenario_.end;
  if (is_over && !is_logged_in_) {
    if (session_ != nullptr) end_session();
    has_left_ = true;
    return;
  }
  if (socket_ == nullptr && !connect()) return is_over ? end_session() : act_after(random_.between(20ms, 400ms));
  std::vector<Command*> commands;
  if (!is_logged_in_) commands.push_back(&source_.login(*session_));
  std::size_t count = traits_.pipelines ? random_.one_of<std::size_t>({1, 1, 2, 3, 6}) : 1;
  if (is_over || (!is_logged_in_ && (!traits_.pipelines || !random_.one_in(4)))) count = 0;
  for (; count > 0; --count) commands.push_back(&source_.next(*session_));
  if (is_logged_in_ && (is_over || (traits_.pipelines && random_.one_in(10))))
    commands.push_back(&source_.logout(*session_));
  send(commands);
}

bool Client::connect() {
  if (!operator_.is_gateway_listening()) return false;
  if (session_ == nullptr) {
    session_ = &history_.sessions.emplace_back(
        Session{.number = history_.sessions.size(), .client = traits_, .opened_at = timeline_.now()});
  }
  socket_ = &sockets_.emplace_back(*this, *session_);
  socket_->connection = &network_.open(*socket_, true);
  socket_->is_greeted = is_https();
  operator_.gateway()->accept(*socket_->connection, traits_.transport, registrar_id(traits_.registrar));
  return true;
}

bool Client::awaits(const Command& command) const {
  return socket_ != nullptr && std::ranges::count(socket_->owed, &command) != 0;
}

void Client::send(const std::vector<Command*>& commands) {
  std::string bytes;
  for (Command* command : commands) {
    command->frame = write_command(*command, traits_.transport);
    command->life.from = std::min(command->life.from, timeline_.now());
    socket_->owed.push_back(command);
    bytes += is_https()                            ? write_post(command->frame, cookie_)
             : traits_.transport == Transport::tcp ? framed(command->frame)
                                                   : command->frame;
  }
  network_.send(*socket_->connection, bytes, random_);
  Command* last = commands.back();
  if (last->sends > 1 || last->verb == Verb::logout || last->is_invalid) return;
  const auto some_time = [this] { return random_.one_of<Duration>({3ms, 100ms, 1100ms, 1100ms, 3s}); };
  if (traits_.gives_up && random_.one_in(2)) {
    timeline_.after(some_time(), [this, last] {
      if (awaits(*last)) give_up();
    });
  } else if (traits_.loses_responses && random_.one_in(6)) {
    timeline_.after(some_time(), [this, last] {
      if (awaits(*last) && last->sends == 1) resend(*last);
    });
  }
}

void Client::read(Socket& socket, std::string_view bytes) {
  socket.buffer += bytes;
  if (is_https()) return read_http(socket);
  const auto take = traits_.transport == Transport::tcp ? take_frame : take_2001_frame;
  while (const auto document = take(socket.buffer)) take_reply(socket, *document);
}

void Client::read_http(Socket& socket) {
  if (&socket != socket_) return;
  const auto response = take_http_response(socket.buffer);
  if (!response) return;
  if (socket.owed.empty()) return take_reply(socket, response->body);
  Command& command = *socket.owed.front();
  if (traits_.loses_responses && command.sends == 1 && command.verb != Verb::logout && !command.is_invalid &&
      random_.one_in(command.is_transform() ? 2 : 8))
    return resend(command);
  if (response->status != 200) {
    command.http_status = response->status;
    socket.owed.clear();
    conclude(command, Command::Outcome::http_error);
    return end_session();
  }
  if (!response->cookie.empty()) cookie_ = response->cookie;
  take_reply(socket, response->body);
  if (&socket != socket_ || !random_.one_in(4)) return;
  network_.hang_up(*socket.connection, Connection::Ending::close);  // the session outlives its connections
  socket_ = nullptr;
}

void Client::take_reply(Socket& socket, const std::string& document) {
  Reply reply = read_reply(document);
  if (!std::exchange(socket.is_greeted, true) && reply.is_greeting) return;
  if (socket.owed.empty() || socket.has_last_word) {
    socket.session.stray_frame = document;
    return;
  }
  Command& command = *socket.owed.front();
  socket.owed.pop_front();
  command.reply = std::move(reply);
  conclude(command, Command::Outcome::reply);
  const int code = command.reply.code;
  socket.has_last_word = code == 1500 || code >= 2500;
  if (&socket != socket_) return;
  if (command.verb == Verb::login) is_logged_in_ = command.succeeded();
  source_.note_reply(command);
  const bool has_lost_cookie = is_https() && code == 2002 && !command.reply.arrival;
  if (socket.has_last_word || has_lost_cookie) return end_session();
  if (!socket.owed.empty()) return;
  if (!is_logged_in_ && random_.one_in(2)) return end_session();
  const Duration think = scenario_.think_time;
  // Programs ack a message, and read what they have written, at once.
  if (is_logged_in_ && (code == 1301 || random_.one_in(4))) return act_after(1ms);
  act_after(scenario_.clients_keep_step ? think - (timeline_.now() - kStart) % think : random_.between(1ms, 2 * think));
}

void Client::conclude(Command& command, Command::Outcome outcome) {
  command.outcome = outcome;
  command.life.until = timeline_.now();
}

void Client::note_close(Socket& socket) {
  const Connection& connection = *socket.connection;
  Session& session = socket.session;
  if (is_https() && (&socket != socket_ || socket.owed.empty())) {
    if (&socket == socket_) socket_ = nullptr;
    return;
  }
  session.closed_at = timeline_.now();
  session.was_dropped = &socket == socket_;
  const bool is_plain = connection.ending == Connection::Ending::reset ||
                        connection.ending_read_at >= connection.last_read_at + kLongestHalfClose;
  if (session.gave_up_at != kNever && is_plain) session.abandoned_at = connection.ending_read_at;
  for (Command* command : std::exchange(socket.owed, {})) conclude(*command, Command::Outcome::close);
  if (&socket == socket_) end_session();
}

// As libcurl does when a kept connection dies. The gateway may or may not learn of that death first.
void Client::resend(Command& command) {
  Connection& dead = *std::exchange(socket_, nullptr)->connection;
  const auto reset = [this, &dead] { network_.hang_up(dead, Connection::Ending::reset); };
  random_.one_in(2) ? reset() : timeline_.after(scenario_.timeout, reset);
  ++command.sends;
  if (connect()) return send({&command});
  session_->gave_up_at = timeline_.now();
  end_session();
}

// A client that only closes its sending side goes on reading.
void Client::give_up() {
  session_->gave_up_at = timeline_.now();
  if (is_https() && socket_->owed.front()->sends == 1) session_->abandoned_at = timeline_.now();
  network_.hang_up(*socket_->connection, random_.one_of({Connection::Ending::close, Connection::Ending::reset}));
  end_session();
}

void Client::end_session() {
  if (socket_ != nullptr) network_.hang_up(*socket_->connection, Connection::Ending::close);
  if (session_ != nullptr) session_->left_at = timeline_.now();
  session_ = nullptr;
  socket_ = nullptr;
  cookie_.clear();
  is_logged_in_ = false;
  act_after(random_.between(20ms, scenario_.think_time));
}

}  // namespace eppgate::simulation
