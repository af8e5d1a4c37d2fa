#pragma once

#include <csignal>

namespace eppgate::server {

// The signals that ask for a change would end a process that has no handlers yet, so they wait while it starts
// and ends. A thread that starts in between must block them for itself. `how` is SIG_BLOCK or SIG_UNBLOCK.
inline void mask_control_signals(int how) {
  sigset_t signals;
  sigemptyset(&signals);
  for (const int number : {SIGHUP, SIGUSR1, SIGUSR2}) sigaddset(&signals, number);
  pthread_sigmask(how, &signals, nullptr);
}

}  // namespace eppgate::server
