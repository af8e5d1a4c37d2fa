#include "gateway/upstream/links/login_procedure.h"

#include "gateway/upstream/links/pool_manager.h"

namespace eppgate::upstream {

LoginProcedure::LoginProcedure(PoolManager& pools, WorkerPool& pool, WorkerBackend& backend, const core::Peer* client,
                               core::Task& task)
    : pools_(pools),
      pool_(pool),
      backend_(backend),
      task_(task),
      link_(std::make_unique<Link>(pools.scheduler, pools.dialer, pool, backend, client,
                                   static_cast<LinkOwner&>(*this))) {}

LoginProcedure::~LoginProcedure() = default;

LoginProcedure::Status LoginProcedure::advance() {
  task_.wake_by(link_->tend());
  if (login_.attempts == 0) {
    if (link_->state() == Link::State::closed) return Status::unreachable;
    return link_->state() == Link::State::open ? Status::greeted : Status::connecting;
  }
  if (login_.outcome == Outcome::pending) return Status::waiting;
  if (login_.outcome == Outcome::unknown) return Status::lost;
  if (login_.outcome == Outcome::failed || login_.code == epp::Code::failed_closing) return Status::unreachable;
  return epp::is_success(login_.code) && !login_.ends_session ? Status::accepted : Status::refused;
}

epp::Menu LoginProcedure::offer() {
  const std::string greeting = link_->take_greeting();
  if (const auto menu = pool_.pool().state->menu()) return *menu;
  epp::Menu own = epp::read_greeting(greeting).value_or(epp::Greeting{}).menu;
  own.remove_uris(pools_.topology().greeting().hide);
  return own;
}

void LoginProcedure::send_login(const core::Secret& frame, epp::Class kind, std::string_view transaction) {
  login_.prepare({frame.view(), epp::Verb::login, kind, transaction});
  link_->send(login_);
  login_.message = {};
}

void LoginProcedure::on_result(Request& request) {
  if (request.outcome == Outcome::replied) pool_.note_login(epp::is_success(request.code) ? "accepted" : "refused");
  task_.wake();
}

}  // namespace eppgate::upstream
