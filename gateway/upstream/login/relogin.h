#pragma once

#include "gateway/upstream/login/held_credentials.h"
#include "gateway/upstream/login/login_machine.h"

namespace eppgate::upstream {

// A login of our own, with credentials that a session holds.
struct Relogin {
  Relogin(PoolManager& pools, WorkerPool& pool, const Identity& identity, LoginPlan plan, core::Task& task)
      : credentials(pools, pool, identity), machine(pools, pool, credentials, std::move(plan), task) {}

  // Once it has failed.
  [[nodiscard]] RequestFailure failure_for_commands() const {
    if (const std::optional<RequestFailure> bar = credentials.bar()) return *bar;
    if (machine.result() != LoginResult::full) return {.reason = kNoBackend};
    return {.reason = "the registry has no room for another session of yours; the command was not sent"};
  }

  HeldCredentials credentials;
  LoginMachine machine;
};

}  // namespace eppgate::upstream
