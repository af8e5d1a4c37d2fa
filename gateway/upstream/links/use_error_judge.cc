#include "gateway/upstream/links/use_error_judge.h"

#include "gateway/upstream/links/link.h"

namespace eppgate::upstream {
namespace {

constexpr std::size_t kMostReplacements = 3;
constexpr core::Duration kBeliefIn2002 = std::chrono::seconds(10);

}  // namespace

bool UseErrorJudge::note_use_error(const Link& link, const UpstreamRequest& request, bool has_other_backend,
                                   core::Time now) {
  if (!link.takes_commands()) return true;  // it is on its way out already
  const epp::Class kind = request.message().kind;
  core::Time& believes_until = believes_2002_until_[static_cast<std::size_t>(kind)];
  const bool is_replacement = link.logged_in_at() >= replaced_at_ && now < link.logged_in_at() + Link::kNewLink;
  // Another backend may have more to say of a query.
  const bool has_second_opinion = kind == epp::Class::query && request.attempts() <= 2 && has_other_backend;
  if (is_replacement && has_second_opinion && !link.has_worked() && now >= believes_until) return true;
  if (is_replacement && (!link.has_worked() || request.attempts() > 1)) believes_until = now + kBeliefIn2002;
  // Older links may have been forgotten all the same.
  if (now < believes_until && link.logged_in_at() >= replaced_at_) return false;

  // A registrar that often earns a 2002 must not cost a login each time.
  replacements_in_a_row_ = is_replacement ? replacements_in_a_row_ + 1 : 0;
  if (replacements_in_a_row_ >= kMostReplacements && kind == epp::Class::transform && link.use_errors_in_a_row() == 1)
    return false;
  replaced_at_ = now;
  return true;
}

}  // namespace eppgate::upstream
