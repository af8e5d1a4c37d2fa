#include "gateway/upstream/request/retry_policy.h"

namespace eppgate::upstream {
namespace {

constexpr std::size_t kMostAttempts = 16;
constexpr std::size_t kMostReplacements = 3;
constexpr core::Duration kBeliefIn2002 = std::chrono::seconds(10);

}  // namespace

bool RetryPolicy::note_use_error(const Link& link, const Request& request, core::Time now) {
  if (!link.takes_commands()) return true;  // it is on its way out already
  core::Time& believes_until = believes_2002_until_[static_cast<std::size_t>(request.message.kind)];
  const bool is_replacement = link.logged_in_at() >= replaced_at_ && now < link.logged_in_at() + Link::kNewLink;
  // Another backend may have more to say of a query.
  const bool has_second_opinion =
      request.message.kind == epp::Class::query && request.attempts <= 2 &&
      pool_.balancer().has_candidate({registrar_, epp::Class::query, now}, {&link.backend()});
  if (is_replacement && has_second_opinion && !link.has_worked() && now >= believes_until) return true;
  if (is_replacement && (!link.has_worked() || request.attempts > 1)) believes_until = now + kBeliefIn2002;
  // Older links may have been forgotten all the same.
  if (now < believes_until && link.logged_in_at() >= replaced_at_) return false;
  // A registrar that often earns a 2002 must not cost a login each time.
  replacements_in_a_row_ = is_replacement ? replacements_in_a_row_ + 1 : 0;
  if (replacements_in_a_row_ >= kMostReplacements && request.message.kind == epp::Class::transform &&
      link.use_errors_in_a_row() == 1)
    return false;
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
  if (request.is_answered() && request.code != epp::Code::failed && request.code != epp::Code::use_error)
    return Repeat::no;
  // Those codes are the registry's answer, unless that backend has now been found sick.
  if (allowed > 0 && balancer.should_avoid(*request.backend, demand)) return Repeat::free;
  if (request.outcome == Outcome::replied) return request.is_answered() ? Repeat::no : counted;
  if (request.loss == Loss::behind_another) return allowed > 0 ? Repeat::free : Repeat::no;
  // Sending it to a backend that has just sat on it would only double the wait.
  const bool is_hopeless = request.loss == Loss::timed_out && !balancer.has_candidate(demand, {request.backend});
  return is_hopeless ? Repeat::no : counted;
}

}  // namespace eppgate::upstream
