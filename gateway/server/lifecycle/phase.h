#pragma once

#include <cstdint>

namespace eppgate::server {

// The life of a process:
//
//   starting ────► serving ◄───► upgrading ────► replaced ────► retiring
//      │              │              │              │              │
//      ▼              ▼              │              ▼              │        down is a stop
//   cancelled      stopping ◄────────┘      stopping_replaced ◄────┘
//                     └─────────────────────────────▲
//                       a successor was ready just as the stop came
enum class Phase : std::uint8_t {
  starting,           // it waits for Redis, a predecessor's state, or greetings
  serving,            // it accepts connections
  upgrading,          // it serves, and a successor is starting
  replaced,           // a successor accepts, and this process keeps its sessions for upgrade_time
  retiring,           // it drains after an upgrade, and the gateway goes on
  cancelled,          // it was stopped before it served, so older processes serve on
  stopping,           // it drains, and so do all older processes
  stopping_replaced,  // likewise, after it was replaced
};

constexpr bool may_follow(Phase from, Phase to) {
  switch (from) {
    case Phase::starting:
      return to == Phase::serving || to == Phase::cancelled;
    case Phase::serving:
      return to == Phase::upgrading || to == Phase::stopping;
    case Phase::upgrading:
      return to == Phase::serving || to == Phase::replaced || to == Phase::stopping;
    case Phase::replaced:
      return to == Phase::retiring || to == Phase::stopping_replaced;
    case Phase::retiring:
    case Phase::stopping:
      return to == Phase::stopping_replaced;
    case Phase::cancelled:
    case Phase::stopping_replaced:
      break;
  }
  return false;
}

}  // namespace eppgate::server
