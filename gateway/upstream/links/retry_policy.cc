#include "gateway/upstream/links/retry_policy.h"

namespace eppgate::upstream {
namespace {

constexpr std::size_t kMostAttempts = 16;
constexpr core::Duration kBeliefIn2002 = std::chrono::seconds(10);

}  // namespace

bool RetryPolicy::note_use_error(const Link& link, const Request& request, core::Time now) {
  if (!link.takes_commands()) return true;  // it is on its way out already
  core::Time& believes_until = believes_2002_until_[static_cast<std::size_t>(request.message.kind)];
  const bool is_replacement = link.logged_in_at() >= replaced_at_ && now < link.logged_in_at() + kBeliefIn2002;
  if (is_replacement && (link.commands_answered() == 0 || request.attempts > 1)) believes_until = now + kBeliefIn2002;
  // Older links may have been forgotten all the same.
  if (now < believes_until && link.logged_in_at() >= replaced_at_) return false;
  replaced_at_ = now;
  return true;
}

RetryPolicy::Repeat RetryPolicy::decide(const Request& request, bool was_forgotten, core::Time now) const {
  const std::size_t allowed = pool_.settings().retries;
  if (request.sender == Request::Sender::ended || request.attempts >= kMostAttempts) return Repeat::no;
  const Repeat counted = request.retries < allowed ? Repeat::counted : Repeat::no;
  if (request.outcome == Outcome::failed) return counted;  // it never left
  if (request.message.kind != epp::Class::query) return Repeat::no;
  if (was_forgotten) return Repeat::free;

  const Balancer& balancer = pool_.balancer();
  const Demand demand{registrar_, epp::Class::query, now};
  if (request.outcome == Outcome::replied) {
    // A 2400 is the registry's answer, unless that backend has now been found sick.
    const bool is_sick = request.code == epp::Code::failed && balancer.should_avoid(*request.backend, demand);
    return is_sick || request.code == epp::Code::failed_closing ? counted : Repeat::no;
  }
  if (request.loss == Loss::behind_another) return allowed > 0 ? Repeat::free : Repeat::no;
  // Sending it to a backend that has just sat on it would only double the wait.
  const bool is_hopeless = request.loss == Loss::timed_out && !balancer.has_candidate(demand, {request.backend});
  return is_hopeless ? Repeat::no : counted;
}

}  // namespace eppgate::upstream
