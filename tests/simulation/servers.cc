#include "tests/simulation/servers.h"

#include <utility>

#include "tests/simulation/documents.h"
#include "tests/simulation/gateway_process.h"

namespace eppgate::simulation {
namespace {

bool stalls(Sickness sickness, const Arrival* work) {
  if (sickness == Sickness::frozen || work == nullptr) return sickness == Sickness::frozen;
  return (sickness == Sickness::hangs_on_logins && work->verb == Verb::login) ||
         (sickness == Sickness::hangs_on_queries && is_query(work->verb)) ||
         (sickness == Sickness::hangs_on_transforms && work->verb >= Verb::create);
}

// The clients' commands that a frame carries, by the names in it.
std::vector<Command*> commands_in(const Request& request, std::string_view frame, History& history) {
  std::vector<Command*> commands;
  const auto add = [&](Command* command) {
    if (command != nullptr && std::ranges::count(commands, command) == 0) commands.push_back(command);
  };
  for (const std::string& name : request.names) {
    Command& author = history.commands.at(marked_command(name).value());
    add(author.verb == Verb::create && request.verb != Verb::create ? author.reader : &author);
  }
  if (const auto login = request.verb == Verb::login ? marked_command(frame) : std::nullopt)
    add(&history.commands.at(*login));
  const auto message = std::ranges::find(history.messages, untagged(request.message), &Message::id);
  if (message != history.messages.end()) add(message->ack);
  return commands;
}

}  // namespace

Servers::Servers(const Scenario& scenario, History& history, Timeline& timeline, Network& network, Random& random)
    : scenario_(scenario),
      history_(history),
      timeline_(timeline),
      network_(network),
      random_(random.next()),
      mirror_random_(random.next()),
      database_(scenario, history, timeline, random) {
  for (const Event& event : scenario.events) {
    if (event.kind >= Event::Kind::sickness) timeline.at(event.period.from, [this, &event] { begin(event); });
    if (event.kind == Event::Kind::sickness) timeline.at(event.period.until, [this] { wake_stalled(); });
  }
}

const Event* Servers::current(Event::Kind kind, PoolId pool) const {
  const auto found = std::ranges::find_if(scenario_.events, [&](const Event& event) {
    return event.kind == kind && event.server.pool == pool && event.period.from <= timeline_.now() &&
           timeline_.now() < event.period.until;
  });
  return found == scenario_.events.end() ? nullptr : &*found;
}

Sickness Servers::sickness_of(ServerId server) const {
  const Event* event = current(Event::Kind::sickness, server.pool);
  return event != nullptr && event->server == server ? event->sickness : Sickness::none;
}

void Servers::begin(const Event& event) {
  using Kind = Event::Kind;
  if (event.kind == Kind::password_reset) {
    for (std::size_t registrar = 0; registrar < scenario_.registrars; ++registrar)
      database_.set_password(registrar, "password-reset");
  }
  for (Socket* socket : live_) {
    const bool is_of_pool = socket->link.server.pool == event.server.pool;
    // The sessions that a registry ends are what makes the gateway log in again.
    if (sickness_of(socket->link.server) == Sickness::dead || (event.kind == Kind::login_outage && is_of_pool) ||
        (event.kind == Kind::password_reset && socket->link.login != nullptr))
      break_connection(*socket);
    if (event.kind == Kind::forgotten_sessions && is_of_pool && socket->link.login != nullptr)
      socket->link.forgotten_at = timeline_.now();
  }
}

// A server that wakes runs what it was sent, though nobody may wait for the replies any more.
void Servers::wake_stalled() {
  for (Socket* socket : std::vector(live_)) {
    for (Arrival* work : std::exchange(socket->stalled, {})) finish(*socket, work);
  }
}

Connection& Servers::accept(std::string_view host) {
  const auto pool = std::ranges::find(kPoolNames, host.substr(0, host.size() - 1)) - kPoolNames.begin();
  const ServerId server{static_cast<PoolId>(pool), static_cast<std::size_t>(host.back() - '0')};
  Link& link = history_.links.emplace_back(Link{.number = history_.links.size(),
                                                .server = server,
                                                .process = history_.processes.size() - 1,
                                                .life = {timeline_.now(), kNever}});
  Socket& socket = sockets_.emplace_back(*this, link);
  socket.connection = &network_.open(socket, false);
  std::erase_if(live_, [](const Socket* each) { return each->link.life.until != kNever && each->running == 0; });
  live_.push_back(&socket);
  start(socket, nullptr);
  return *socket.connection;
}

void Servers::read(Socket& socket, std::string_view bytes) {
  socket.buffer += bytes;
  while (const auto frame = take_frame(socket.buffer)) socket.unread.push_back(&record(socket, *frame));
  take_work(socket);
}

Arrival& Servers::record(Socket& socket, std::string_view frame) {
  Arrival& arrival = history_.arrivals.emplace_back(Arrival{read_request(frame)});
  arrival.number = history_.arrivals.size() - 1;
  arrival.link = &socket.link;
  arrival.life.from = timeline_.now();
  socket.link.arrivals.push_back(&arrival);
  if (arrival.verb == Verb::hello) return arrival;
  if (socket.link.login != nullptr && arrival.verb != Verb::login) arrival.registrar = socket.link.login->registrar;
  arrival.is_valid = is_valid_command(frame);
  arrival.commands = commands_in(arrival, frame, history_);
  for (Command* command : arrival.commands) {
    (arrival.pool() == kMirror ? command->copies : command->arrivals).push_back(&arrival);
    arrival.is_verbatim = frame == command->frame;
  }
  database_.remember_transaction(arrival);
  return arrival;
}

void Servers::note_close(Socket& socket) {
  socket.link.was_dropped = !socket.has_hung_up;
  socket.link.life.until = std::min(socket.link.life.until, timeline_.now());
}

void Servers::take_work(Socket& socket) {
  const RegistryTraits& traits = scenario_.registry;
  while (!socket.has_hung_up && !socket.unread.empty() && (traits.is_concurrent || socket.running == 0)) {
    if (traits.breaks_on_two_frames && socket.unread.size() > 1) {
      socket.link.got_two_frames = true;
      return break_connection(socket);
    }
    start(socket, socket.unread.front());
    socket.unread.pop_front();
  }
}

void Servers::start(Socket& socket, Arrival* work) {
  const RegistryTraits& traits = scenario_.registry;
  Duration time = traits.session_time;
  if (work != nullptr && !is_session_verb(work->verb)) {
    time = is_query(work->verb) ? traits.query_time : traits.transform_time;
    if (traits.is_concurrent) time = random_of(socket).between(std::max<Duration>(time / 4ms * 1ms, 1ms), time + 1ms);
  }
  if (sickness_of(socket.link.server) == Sickness::dead) time = {};
  ++socket.running;
  timeline_.after(time, [&socket, work] { socket.servers.finish(socket, work); });
}

void Servers::finish(Socket& socket, Arrival* work) {
  const ServerId server = socket.link.server;
  const Sickness sickness = sickness_of(server);
  if (!socket.has_hung_up && stalls(sickness, work)) {
    socket.link.faults.push_back({timeline_.now(), current(Event::Kind::sickness, server.pool)->period.until});
    socket.stalled.push_back(work);
    return;
  }
  if (sickness == Sickness::dead || (work == nullptr && has_fault(socket))) break_connection(socket);
  if (work == nullptr) {
    send(socket, framed(server_greeting()));
  } else if (!socket.has_hung_up) {
    answer(socket, *work);
  }
  --socket.running;
  take_work(socket);
}

bool Servers::has_fault(const Socket& socket) {
  const Event* event = current(Event::Kind::faults, socket.link.server.pool);
  return event != nullptr && random_of(socket).one_in(event->number);
}

Servers::Fault Servers::draw_fault(const Socket& socket, const Arrival& arrival) {
  if (!has_fault(socket)) return Fault::none;
  const auto fault = static_cast<Fault>(1 + random_of(socket).below(7));
  // Only a clTRID of its own tells a repeated or skipped reply from the right one.
  const bool is_told_apart =
      scenario_.registry.echoes_transactions && !arrival.transaction.empty() && arrival.transaction != kOnlyTransaction;
  return fault >= Fault::repeat && !is_told_apart ? Fault::code_2500 : fault;
}

void Servers::answer(Socket& socket, Arrival& arrival) {
  const RegistryTraits& traits = scenario_.registry;
  const Fault fault = draw_fault(socket, arrival);
  if (fault == Fault::reset || (traits.refuses_seen_transactions && arrival.has_seen_transaction))
    return break_connection(socket);
  const Database::Answer result =
      fault == Fault::code_2500 ? Database::Answer{.code = 2500, .hangs_up = true} : execute(socket, arrival);
  const bool is_hello = arrival.verb == Verb::hello && fault != Fault::code_2500;
  std::string frame =
      framed(is_hello ? server_greeting()
                      : write_response(result.code, result.text, result.data,
                                       traits.echoes_transactions ? arrival.transaction : "", arrival.number));
  arrival.code = result.code;
  if (fault != Fault::none) socket.link.faults.push_back({timeline_.now(), kNever});
  if (fault == Fault::garbage)
    frame = framed(
        random_of(socket).one_of<std::string_view>({"<html>Bad Gateway</html>", server_greeting().substr(0, 20)}));
  if (fault == Fault::cut_reply) frame.resize(frame.size() / 2);
  if (fault == Fault::repeat) frame += std::string(frame);
  if (result.code != 0 && fault != Fault::lost_reply && fault != Fault::skip) {
    if (fault != Fault::garbage && fault != Fault::cut_reply) arrival.life.until = timeline_.now();
    send(socket, frame);
  }
  if (result.hangs_up || fault == Fault::lost_reply || fault == Fault::cut_reply)
    hang_up(socket, Connection::Ending::close);
}

Database::Answer Servers::execute(Socket& socket, Arrival& arrival) {
  Link& link = socket.link;
  const Sickness sickness = sickness_of(link.server);
  const bool has_session = link.login != nullptr && link.forgotten_at == kNever;
  if (arrival.verb == Verb::hello) return {};
  if (arrival.verb == Verb::logout) return {.code = has_session ? 1500 : 2002, .hangs_up = true};
  if (arrival.verb == Verb::login) {
    if (sickness == Sickness::fails_logins || current(Event::Kind::login_outage, arrival.pool()) != nullptr) {
      arrival.login_result = Arrival::LoginResult::failed;
      return {.code = 2400};
    }
    Database::Answer result = database_.log_in(arrival, sessions_of(arrival.registrar, arrival.pool()));
    if (arrival.took_effect) link.login = &arrival;
    return result;
  }
  if (!has_session) return {.code = 2002};
  if (sickness == (is_query(arrival.verb) ? Sickness::fails_queries : Sickness::fails_transforms) ||
      deadlocks(arrival.pool()))
    return {.code = 2400};
  return database_.execute(arrival, random_of(socket));
}

// A server notices a close only once it has done its work.
std::size_t Servers::sessions_of(std::size_t registrar, PoolId pool) const {
  return static_cast<std::size_t>(std::ranges::count_if(live_, [&](const Socket* socket) {
    const Link& link = socket->link;
    const bool is_working = socket->running > socket->stalled.size() && !socket->has_hung_up;
    return link.server.pool == pool && link.login != nullptr && link.login->registrar == registrar &&
           link.forgotten_at == kNever && (link.life.until == kNever || is_working);
  }));
}

bool Servers::deadlocks(PoolId pool) const {
  const Event* event = current(Event::Kind::deadlocks, pool);
  if (event == nullptr) return false;
  std::size_t load = 0;
  for (const Socket* socket : live_) load += socket->link.server.pool == pool ? socket->running : 0;
  return load > event->number;
}

void Servers::send(Socket& socket, std::string_view bytes) {
  network_.send(*socket.connection, bytes, random_of(socket));
}

void Servers::hang_up(Socket& socket, Connection::Ending ending) {
  socket.has_hung_up = true;
  socket.link.life.until = std::min(socket.link.life.until, timeline_.now());
  network_.hang_up(*socket.connection, ending);
}

void Servers::break_connection(Socket& socket) {
  if (socket.has_hung_up) return;
  socket.link.faults.push_back({timeline_.now(), kNever});
  hang_up(socket, Connection::Ending::reset);
}

}  // namespace eppgate::simulation
