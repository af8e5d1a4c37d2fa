#include "tests/simulation/oracle.h"

namespace eppgate::simulation {
namespace {

// The manual's reasons for a lost copy: the mirror was down, drained or failing, it refused the password, its backlog
// was full, a reload ended it or gave it other servers, or the process stopped.
bool may_be_lost(const Run& run, const Command& create, const Arrival& original) {
  const History::Process& process = run.history.processes[original.link->process];
  const Period waited{create.life.from, process.life.until};
  const PoolSettings* before = nullptr;
  const auto keeps_copies = [&](const Settings& settings) {
    const PoolSettings& mirror = settings.pools[kMirror];
    if (before == nullptr) before = &mirror;
    return mirror.exists && settings.mirrors_transforms && !settings.has_short_mirror_backlog &&
           mirror.lists(before->first_server);
  };
  if (!run.history.always_set(waited, keeps_copies) || process.gave_up_on_mirror) return true;
  if (create.login->final_password() != run.history.password_of(create.registrar)) return true;
  const Period recent{create.life.from - 2 * kProbeInterval, waited.until};
  const auto is_trouble = [&](const Event& event) {
    const bool is_at_mirror =
        event.server.pool == kMirror && (event.kind == Event::Kind::drain || event.kind >= Event::Kind::sickness);
    return (is_at_mirror || event.kind == Event::Kind::password_reset) && event.period.overlaps(recent);
  };
  const auto was_doubted = [&](const Arrival& login) {
    const bool is_change_unknown = !login.new_password.empty() && (login.life.until == kNever || login.met_fault());
    return login.registrar == create.registrar &&
           (is_change_unknown || (login.is_refusal_unclear && login.pool() == kMirror));
  };
  return std::ranges::any_of(run.scenario.events, is_trouble) || std::ranges::any_of(run.history.arrivals, was_doubted);
}

void judge_order_of_copies(const Command& earlier, const Command& later, Verdict& verdict) {
  const Arrival& first = *earlier.copies.front();
  const Arrival& second = *later.copies.front();
  const bool is_ordered =
      earlier.session == later.session || (earlier.succeeded() && earlier.life.until < later.life.from);
  if (earlier.registrar != later.registrar || !is_ordered || first.link->process != second.link->process) return;
  const bool both_ran = first.execution != 0 && second.execution != 0 && !first.met_fault();
  verdict.require(first.number < second.number && (!both_ran || first.execution < second.execution),
                  "a registrar's copies keep their order", later);
}

}  // namespace

void judge_mirror(const Run& run, Verdict& verdict) {
  for (const Arrival& frame : run.history.arrivals) {
    if (frame.pool() != kMirror) continue;
    const bool is_clients_login = frame.verb == Verb::login && !frame.commands.empty();
    verdict.require(frame.verb != Verb::poll && frame.verb != Verb::ack && !is_clients_login,
                    "polls, logins and password changes are never copied", frame);
  }
  std::vector<const Command*> copied;
  for (const Command& create : run.history.commands) {
    if (create.verb != Verb::create) continue;
    const Arrival* original = create.arrivals.empty() ? nullptr : create.arrivals.front();
    const bool was_accepted = original != nullptr && original->took_effect && original->pool() == kMain;
    if (create.copies.empty()) {
      if (was_accepted && !original->met_fault())
        verdict.require(may_be_lost(run, create, *original), "a mirror gets each transform that the primary accepted",
                        create);
      continue;
    }
    verdict.require(create.copies.size() == 1, "a transform is copied at most once", create);
    verdict.require(was_accepted && original->life.until <= create.copies.front()->life.from,
                    "a transform is copied only after the primary has accepted it", create);
    for (const Command* earlier : copied) judge_order_of_copies(*earlier, create, verdict);
    copied.push_back(&create);
  }
}

}  // namespace eppgate::simulation
