#include "gateway/upstream/request/retry_policy.h"

namespace eppgate::upstream {
namespace {

constexpr std::size_t kMostAttempts = 16;

enum class Repeat : std::uint8_t { no, free, counted };

Repeat repeat_of(const UpstreamRequest& request, const RetryConditions& conditions) {
  const RequestResult& result = request.result();
  const bool allows_retries = conditions.allowed_retries > 0;
  if (request.interest() == UpstreamRequest::Interest::cancelled || request.attempts() >= kMostAttempts)
    return Repeat::no;
  if (request.message().kind != epp::Class::query && request.delivery() != Delivery::not_sent) return Repeat::no;

  const Repeat counted = request.retries() < conditions.allowed_retries ? Repeat::counted : Repeat::no;
  if (result.outcome == Outcome::failed) return counted;  // this attempt never left
  if (conditions.session_was_forgotten) return Repeat::free;
  if (result.is_answer() && result.code != epp::Code::failed && result.code != epp::Code::use_error) return Repeat::no;
  // Those codes are the registry's answer, unless that backend has now been found sick.
  if (allows_retries && conditions.backend_is_avoided) return Repeat::free;
  if (result.outcome == Outcome::replied) return result.is_answer() ? Repeat::no : counted;
  if (result.loss == Loss::behind_another) return allows_retries ? Repeat::free : Repeat::no;
  // Sending it to a backend that has just sat on it would only double the wait.
  return result.loss == Loss::timed_out && !conditions.has_other_backend ? Repeat::no : counted;
}

// Whether another server with the same data might well answer otherwise: all but success, a refusal to show the object
// (22xx), and what is said of the object itself (2300 to 2305).
bool is_about_the_server(epp::Code code) {
  const int number = epp::number_of(code);
  return (number >= 2000 && number < 2200) || number > 2305;
}

}  // namespace

RetryDecision decide_retry(const UpstreamRequest& request, const RetryConditions& conditions) {
  using Step = RetryDecision::Step;
  // A replica's primary is the surer place to ask again.
  if (request.has_fallback()) return {should_fall_back(request) ? Step::fall_back : Step::finish};
  const Repeat repeat = repeat_of(request, conditions);
  if (repeat == Repeat::no) return {Step::finish};
  // One forgotten session says nothing of its backend.
  const bool may_stay = request.result().code == epp::Code::use_error && request.attempts() == 1;
  return {may_stay ? Step::retry_here : Step::retry_elsewhere, repeat == Repeat::counted};
}

bool should_fall_back(const UpstreamRequest& request) {
  if (!request.has_fallback() || request.interest() == UpstreamRequest::Interest::cancelled) return false;
  const RequestResult& result = request.result();
  return result.outcome != Outcome::replied || is_about_the_server(result.code);
}

}  // namespace eppgate::upstream
