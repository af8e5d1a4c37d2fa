#pragma once

#include <memory>
#include <string>
#include <vector>

#include <boost/intrusive/list_hook.hpp>

#include "gateway/upstream/pools/transport.h"
#include "gateway/upstream/request/request_result.h"

namespace eppgate::upstream {

class LinkPool;
class UpstreamRequest;
struct MergeableCheck;

// A queue, a link or a merged check: whatever points to a request that it does not own.
class RequestHolder {
 public:
  virtual void remove(UpstreamRequest& request) = 0;
  // After remove(), if the request's owner has dropped it. `permit` is its turn, if it had one.
  virtual void on_request_dropped(std::unique_ptr<InFlightPermit>& /*permit*/) {}

 protected:
  ~RequestHolder() = default;
};

// Where a request stood in a queue. One that takes its place after a reload loses neither its rank nor its turn.
struct QueuePlace {
  const LinkPool* link_pool = nullptr;
  std::uint64_t sequence = 0;
  core::Time queued_at;
  std::unique_ptr<InFlightPermit> permit;
};

// One frame's trip to one pool. Others tell it what has happened, and it alone changes its state. It is reused, buffers
// and all, and leaves its holder when it is reset or destroyed.
class UpstreamRequest : public boost::intrusive::list_base_hook<> {
 public:
  enum class State : std::uint8_t {
    unplaced,
    queued,
    in_flight,  // on a link
    merged,     // a merged check is in flight in its place
    returned,   // it has a result, and may yet be repeated
    done,
  };

  enum class Interest : std::uint8_t {
    awaited,
    half_closed,  // its client has closed its side, and may have gone
    cancelled,    // nothing more may leave for it
  };

  // Of the merged check that answered it.
  struct TransactionIds {
    std::string client;
    std::string server;
  };

  UpstreamRequest();
  UpstreamRequest(const UpstreamRequest&) = delete;
  UpstreamRequest& operator=(const UpstreamRequest&) = delete;
  ~UpstreamRequest();

  // ---- For its owner.

  // The views must last until the next reset. `owner`, if there is one, is woken when the request is done.
  void prepare(const Message& message, core::Task* owner);
  void reset();
  void allow_merging(std::unique_ptr<MergeableCheck> check);
  void set_fallback(LinkPool& primary) { fallback_ = &primary; }
  // No client asked for it, so no result of it ends a session.
  void mark_as_the_gateways_own() { is_the_gateways_own_ = true; }
  // Some registries hang up on a clTRID that they have seen. The reply gets the client's own back.
  void take_alias();
  // It must be reset next. The place is empty unless it was queued.
  QueuePlace give_up_place();
  // Once it is done. The request keeps the buffer that `out` had.
  void swap_reply(std::string& out);

  // ---- For those that carry it.

  void on_submitted(LinkPool& link_pool, std::uint64_t sequence);
  void on_queued(RequestHolder& queue, core::Time now);
  void on_sent(RequestHolder& link, const WorkerBackend& backend);
  // So that it can be told from the others on its link, even if it came without a clTRID.
  void take_distinct_transaction();
  void on_merged(RequestHolder& batch);
  void on_reply(std::string_view frame, epp::Code code, bool ends_session, core::Duration took);
  void on_lost(Loss loss, core::Duration took);
  // The transport is certain that it never left.
  void on_unsent(core::Duration took);
  // Without a `part` of the reply, it is unplaced again and will go singly.
  void on_merged_check_ended(const UpstreamRequest& merged, std::string part, std::unique_ptr<TransactionIds> ids);
  // Leaves its holder, with no result.
  void withdraw();
  void fail(const RequestFailure& failure);
  void succeed(epp::Code code) { fail({code, {}, Outcome::succeeded}); }
  void prepare_retry(bool is_counted);
  // Returns the link pool that is to take it.
  LinkPool& prepare_fallback();
  void finish();

  void note_half_close();
  void note_cancelled() { interest_ = Interest::cancelled; }
  void avoid_last_backend() { avoided_.push_back(result_.backend); }
  void forgive_first_backend() { avoided_.erase(avoided_.begin()); }
  void forgive_backends() { avoided_.clear(); }
  std::unique_ptr<InFlightPermit> exchange_permit(std::unique_ptr<InFlightPermit> next);

  // ---- For anyone.

  [[nodiscard]] State state() const { return state_; }
  [[nodiscard]] bool is_done() const { return state_ == State::done; }
  [[nodiscard]] bool is_in_flight() const { return state_ == State::in_flight || state_ == State::merged; }
  // The attempt in flight counts only once it has ended, since a transport may yet say that it never left.
  [[nodiscard]] Delivery delivery() const { return delivery_; }
  [[nodiscard]] bool may_have_left() const { return is_in_flight() || delivery_ != Delivery::not_sent; }
  [[nodiscard]] Interest interest() const { return interest_; }
  [[nodiscard]] bool ends_session() const {
    return !is_the_gateways_own_ && (result_.outcome == Outcome::unknown || result_.ends_session);
  }
  [[nodiscard]] const Message& message() const { return message_; }
  // The clTRID that it travels under, if that is not its own.
  [[nodiscard]] const std::string& alias() const { return alias_; }
  [[nodiscard]] std::string_view transaction_on_link() const { return alias_.empty() ? message_.transaction : alias_; }
  [[nodiscard]] const RequestResult& result() const { return result_; }
  [[nodiscard]] const core::Task* owner() const { return owner_; }
  [[nodiscard]] LinkPool* link_pool() const { return link_pool_; }
  [[nodiscard]] bool has_fallback() const { return fallback_ != nullptr; }
  [[nodiscard]] std::uint64_t sequence() const { return sequence_; }
  [[nodiscard]] core::Time queued_at() const { return queued_at_; }
  [[nodiscard]] std::size_t attempts() const { return attempts_; }
  // The attempts that count against the pool's `retries`.
  [[nodiscard]] std::size_t retries() const { return retries_; }
  // Where it has failed, so that another backend is tried first.
  [[nodiscard]] const std::vector<const WorkerBackend*>& avoided() const { return avoided_; }
  [[nodiscard]] bool avoids(const WorkerBackend* backend) const;
  [[nodiscard]] bool has_permit() const { return permit_ != nullptr; }
  [[nodiscard]] bool has_granted_permit() const { return permit_ && permit_->granted(); }
  // Null unless it may be merged with others.
  [[nodiscard]] const MergeableCheck* check() const { return check_.get(); }
  [[nodiscard]] const TransactionIds* merged_as() const { return merged_as_.get(); }

 private:
  void leave_holder(State next);
  void end_attempt(Outcome outcome, Delivery reached, core::Duration took);

  State state_ = State::unplaced;
  Delivery delivery_ = Delivery::not_sent;
  Interest interest_ = Interest::awaited;
  bool is_the_gateways_own_ = false;
  std::uint16_t attempts_ = 0;
  std::uint16_t retries_ = 0;
  Message message_;
  core::Task* owner_ = nullptr;
  RequestHolder* holder_ = nullptr;
  LinkPool* link_pool_ = nullptr;
  LinkPool* fallback_ = nullptr;
  std::uint64_t sequence_ = 0;
  core::Time queued_at_;
  std::unique_ptr<InFlightPermit> permit_;
  std::unique_ptr<MergeableCheck> check_;
  std::unique_ptr<TransactionIds> merged_as_;
  RequestResult result_;
  std::vector<const WorkerBackend*> avoided_;
  std::string alias_;
};

}  // namespace eppgate::upstream
