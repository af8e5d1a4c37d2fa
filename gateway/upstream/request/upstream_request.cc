#include "gateway/upstream/request/upstream_request.h"

#include <algorithm>
#include <utility>

#include "gateway/core/invariant.h"
#include "gateway/epp/transaction.h"
#include "gateway/upstream/checks/mergeable_check.h"

namespace eppgate::upstream {
namespace {

constexpr std::size_t kKeptReplyBytes = 16 * config::kKiB;

}  // namespace

UpstreamRequest::UpstreamRequest() = default;

UpstreamRequest::~UpstreamRequest() { reset(); }

void UpstreamRequest::reset() {
  RequestHolder* holder = holder_;
  leave_holder(State::unplaced);
  if (holder != nullptr) holder->on_request_dropped(permit_);
  permit_.reset();
  check_.reset();
  merged_as_.reset();
  if (result_.reply.capacity() > kKeptReplyBytes) std::string().swap(result_.reply);
}

void UpstreamRequest::prepare(const Message& message, core::Task* owner) {
  EPPGATE_INVARIANT(state_ == State::unplaced);
  delivery_ = Delivery::not_sent;
  interest_ = Interest::awaited;
  is_the_gateways_own_ = false;
  attempts_ = retries_ = 0;
  message_ = message;
  owner_ = owner;
  link_pool_ = fallback_ = nullptr;
  result_.clear_outcome();
  result_.backend = nullptr;
  result_.backend_time = {};
  avoided_.clear();
  alias_.clear();
}

void UpstreamRequest::allow_merging(std::unique_ptr<MergeableCheck> check) { check_ = std::move(check); }

void UpstreamRequest::take_alias() {
  if (!message_.transaction.empty()) {
    alias_ = epp::fresh_transaction(message_.transaction);
  } else if (!alias_.empty()) {
    take_distinct_transaction();
  }
}

void UpstreamRequest::take_distinct_transaction() { epp::write_distinct_transaction(alias_, message_.transaction); }

QueuePlace UpstreamRequest::give_up_place() {
  if (state_ != State::queued) return {};
  return {link_pool_, sequence_, queued_at_, std::move(permit_)};
}

void UpstreamRequest::swap_reply(std::string& out) {
  EPPGATE_INVARIANT(state_ == State::done);
  out.swap(result_.reply);
}

void UpstreamRequest::on_submitted(LinkPool& link_pool, std::uint64_t sequence) {
  link_pool_ = &link_pool;
  sequence_ = sequence;
}

void UpstreamRequest::on_queued(RequestHolder& queue, core::Time now) {
  EPPGATE_INVARIANT(state_ == State::unplaced);
  state_ = State::queued;
  holder_ = &queue;
  queued_at_ = now;
}

void UpstreamRequest::on_sent(RequestHolder& link, const WorkerBackend& backend) {
  EPPGATE_INVARIANT(state_ == State::unplaced || state_ == State::queued);
  EPPGATE_INVARIANT(interest_ != Interest::cancelled);
  EPPGATE_INVARIANT(message_.kind == epp::Class::query || delivery_ == Delivery::not_sent);
  leave_holder(State::in_flight);
  holder_ = &link;
  result_.backend = &backend;
  ++attempts_;
}

void UpstreamRequest::on_merged(RequestHolder& batch) {
  EPPGATE_INVARIANT(state_ == State::queued && check_ != nullptr);
  permit_.reset();
  leave_holder(State::merged);
  holder_ = &batch;
}

void UpstreamRequest::on_reply(std::string_view frame, epp::Code code, bool ends_session, core::Duration took) {
  end_attempt(Outcome::replied, Delivery::answered, took);
  result_.reply = frame;
  if (!alias_.empty()) epp::restore_transaction(result_.reply, alias_, message_.transaction);
  result_.code = code;
  result_.ends_session = ends_session;
}

void UpstreamRequest::on_lost(Loss loss, core::Duration took) {
  end_attempt(Outcome::unknown, Delivery::sent, took);
  result_.loss = loss;
}

void UpstreamRequest::on_unsent(core::Duration took) { end_attempt(Outcome::failed, Delivery::not_sent, took); }

void UpstreamRequest::on_merged_check_ended(const UpstreamRequest& merged, std::string part,
                                            std::unique_ptr<TransactionIds> ids) {
  EPPGATE_INVARIANT(state_ == State::merged);
  result_.backend = merged.result_.backend;
  if (part.empty()) {
    end_attempt(Outcome::pending, std::min(merged.delivery_, Delivery::sent), merged.result_.backend_time);
    state_ = State::unplaced;
    check_.reset();
    return;
  }
  end_attempt(Outcome::replied, Delivery::answered, merged.result_.backend_time);
  result_.reply = std::move(part);
  result_.code = epp::Code::ok;
  merged_as_ = std::move(ids);
}

void UpstreamRequest::end_attempt(Outcome outcome, Delivery reached, core::Duration took) {
  EPPGATE_INVARIANT(is_in_flight());
  leave_holder(State::returned);
  delivery_ = std::max(delivery_, reached);
  result_.outcome = outcome;
  result_.backend_time += took;
}

void UpstreamRequest::withdraw() {
  if (is_in_flight()) delivery_ = std::max(delivery_, Delivery::sent);
  leave_holder(State::unplaced);
}

void UpstreamRequest::leave_holder(State next) {
  if (holder_ != nullptr) std::exchange(holder_, nullptr)->remove(*this);
  state_ = next;
}

void UpstreamRequest::fail(const RequestFailure& failure) {
  EPPGATE_INVARIANT(!is_in_flight() && state_ != State::done);
  EPPGATE_INVARIANT(message_.kind != epp::Class::transform || delivery_ != Delivery::sent);  // it may have run
  leave_holder(State::returned);
  result_.set_own(failure);
}

void UpstreamRequest::prepare_retry(bool is_counted) {
  EPPGATE_INVARIANT(state_ == State::returned);
  if (result_.outcome != Outcome::failed) take_alias();
  if (is_counted) ++retries_;
  if (delivery_ == Delivery::not_sent && owner_ != nullptr) owner_->wake();  // it may want it back after a reload
  permit_.reset();
  result_.clear_outcome();
  state_ = State::unplaced;
}

LinkPool& UpstreamRequest::prepare_fallback() {
  EPPGATE_INVARIANT(state_ == State::returned && fallback_ != nullptr);
  if (attempts_ > 0) take_alias();
  permit_.reset();
  result_.clear_outcome();
  avoided_.clear();
  state_ = State::unplaced;
  return *std::exchange(fallback_, nullptr);
}

void UpstreamRequest::finish() {
  EPPGATE_INVARIANT(state_ == State::returned && result_.outcome != Outcome::pending);
  permit_.reset();
  state_ = State::done;
  if (owner_ != nullptr) owner_->wake();
}

void UpstreamRequest::note_half_close() { interest_ = std::max(interest_, Interest::half_closed); }

std::unique_ptr<InFlightPermit> UpstreamRequest::exchange_permit(std::unique_ptr<InFlightPermit> next) {
  return std::exchange(permit_, std::move(next));
}

bool UpstreamRequest::avoids(const WorkerBackend* backend) const { return std::ranges::count(avoided_, backend) != 0; }

}  // namespace eppgate::upstream
