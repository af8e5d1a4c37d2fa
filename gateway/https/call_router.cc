#include "gateway/https/call_router.h"

#include "gateway/epp/login.h"
#include "gateway/epp/reply_reader.h"

namespace eppgate::https {
namespace {

// Empty unless the document is a login that changes the password, which is a transform that has no cookie.
std::string resend_key_of(session::Context& context, const Call& call) {
  const session::CompiledConfig& config = *context.config();
  context.reader.read(call.document, config.read_options({config::ValidationMode::well_formed}));
  const epp::Command& command = context.reader.command();
  if (command.verb != epp::Verb::login || command.kind != epp::Class::transform) return {};
  return config::text_of(call.caller->peer.certificate.fingerprint) + digest_of(call.document) + call.caller->listener;
}

bool is_same(const std::weak_ptr<CookieSession>& a, const std::weak_ptr<CookieSession>& b) {
  return !a.owner_before(b) && !b.owner_before(a);
}

}  // namespace

CallRouter::CallRouter(CookieSessions& sessions, core::Task& connection, core::Peer peer, std::string listener)
    : sessions_(sessions),
      connection_(connection),
      caller_(std::make_shared<Caller>(
          Caller{std::move(peer), std::move(listener), sessions.index.next_connection_number()})) {}

CallRouter::~CallRouter() {
  abandon();
  if (call_) call_->forget_connection();
  if (const auto own = own_session_.lock()) own->on_opener_closed();
}

template <class Work>
void CallRouter::visit_session(const Work& work) const {
  if (address_.mailbox == connection_.scheduler().mailbox())
    return work(address_.session.lock().get(), &connection_.scheduler());
  address_.mailbox->post([work, session = address_.session] { work(session.lock().get(), nullptr); });
}

void CallRouter::begin_call(std::string document) {
  call_ = std::make_shared<Call>(connection_, caller_);
  call_->document = std::move(document);
  call_->number = ++calls_;
}

bool CallRouter::send(Request request) {
  if (request.body.empty()) request.body = epp::write_hello(sessions_.context.config()->settings.validation.envelope);
  begin_call(std::move(request.body));
  Cookie cookie = Cookie::parse(request.cookie);
  SessionAddress address;
  if (!cookie.token.empty()) address = cookie.token == token_ ? address_ : sessions_.index.find(cookie.token);
  if (!address.mailbox) {
    send_without_cookie();
    return false;
  }
  token_ = cookie.token;
  call_->cookie = std::move(cookie);
  submit(Target::by_cookie, std::move(address));
  return true;
}

void CallRouter::send_without_cookie() {
  token_.clear();
  const std::string resend_key = resend_key_of(sessions_.context, *call_);
  if (!resend_key.empty() && target_ != Target::by_resend) {
    SessionAddress earlier = sessions_.index.find(resend_key);
    if (earlier.mailbox) return submit(Target::by_resend, std::move(earlier));
  }
  std::shared_ptr<CookieSession> own = own_session_.lock();
  const bool is_new = !own;
  if (is_new) own_session_ = own = sessions_.open(*caller_);
  if (!resend_key.empty()) own->expect_resend(resend_key);
  submit(is_new ? Target::new_session : Target::own_session, own->address());
  if (sessions_.is_draining()) own->drain();
}

void CallRouter::submit(Target target, SessionAddress address) {
  target_ = target;
  address_ = std::move(address);
  visit_session([call = call_](CookieSession* session, const core::Scheduler* here) {
    session != nullptr ? session->submit(call) : call->finish(here, {});
  });
}

std::optional<CallResult> CallRouter::take_answer() {
  while (call_ && call_->answer() != nullptr && call_->answer()->kind == CallResult::Kind::no_session &&
         target_ != Target::new_session) {
    if (target_ == Target::own_session) own_session_.reset();
    const std::shared_ptr<Call> unserved = call_;
    begin_call(unserved->document);
    call_->is_abandoned = unserved->is_abandoned.load();
    send_without_cookie();
  }
  if (!call_ || call_->answer() == nullptr) return {};
  CallResult answer = std::move(*std::exchange(call_, {})->answer());
  const bool is_own = is_same(address_.session, own_session_);
  target_ = Target::new_session;
  if (answer.kind == CallResult::Kind::no_session)
    return CallResult{.kind = CallResult::Kind::fault,
                      .fault = {Status::unavailable, "no registry has greeted the gateway yet"}};
  if (answer.is_logged_in && is_own) own_session_.reset();
  // Clients that begin with a hello look for a cookie in its reply. Since this one names nothing, it costs nothing.
  if (!answer.is_logged_in && epp::read_reply_head(answer.reply).kind == epp::ReplyHead::Kind::greeting)
    answer.cookie = Cookie::new_token();
  return answer;
}

void CallRouter::abandon() {
  if (!call_ || call_->is_abandoned.exchange(true)) return;
  visit_session([](CookieSession* session, const core::Scheduler* /*here*/) {
    if (session != nullptr) session->on_abandoned_call();
  });
}

}  // namespace eppgate::https
