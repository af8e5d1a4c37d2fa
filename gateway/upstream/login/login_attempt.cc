#include "gateway/upstream/login/login_attempt.h"

#include <utility>

#include "gateway/epp/reply_reader.h"

namespace eppgate::upstream {

LoginAttempt::LoginAttempt(Dialer& dialer, WorkerPool& pool, WorkerBackend& backend, const std::string& registrar,
                           const core::Peer* client, core::Duration patience, core::Task& task)
    : pool_(pool),
      task_(task),
      link_(std::make_unique<Link>(task.scheduler(), dialer, pool, backend, registrar, client, patience,
                                   static_cast<LinkOwner&>(*this))) {
  login_.backend = &backend;
  backend.health().note_sent(*link_->health_record(), epp::Class::session, pool.settings(), task.now());
}

LoginAttempt::~LoginAttempt() {
  if (!has_left()) link_->backend().health().note_unsent_login(*link_->health_record(), task_.now());
}

LoginAttempt::Status LoginAttempt::advance() {
  task_.wake_by(link_->tend());
  const Link::State state = link_->state();
  if (has_left()) return login_.outcome == Outcome::pending ? Status::waiting : Status::ended;
  if (state != Link::State::closed) return state == Link::State::greeted ? Status::greeted : Status::connecting;
  const bool is_full = epp::read_reply_head(link_->take_first_frame()).code == epp::Code::session_limit;
  login_.fail(is_full ? epp::Code::session_limit : epp::Code::failed, {});
  return Status::ended;
}

void LoginAttempt::send(core::Secret frame, epp::Class kind, std::string_view transaction, bool is_repeat) {
  frame_ = std::move(frame);
  transaction_ = transaction;
  login_.prepare({frame_.view(), epp::Verb::login, kind, transaction_});
  if (is_repeat) login_.take_alias();
  link_->send(login_);
}

std::string LoginAttempt::describe_failure() const {
  if (login_.outcome != Outcome::replied) return link_->close_cause();
  return "it answered " + std::to_string(epp::number_of(login_.code));
}

void LoginAttempt::on_result(Link& /*link*/, Request& request) {
  if (request.outcome == Outcome::replied) pool_.note_login(epp::is_success(request.code) ? "accepted" : "refused");
  task_.wake();
}

}  // namespace eppgate::upstream
