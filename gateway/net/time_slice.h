#pragma once

#include <chrono>

namespace eppgate::net {

// Asks the kernel to run this thread in slices of that length. A thread with shorter ones displaces one with longer
// ones as soon as it wakes, and gets no greater share. Linux before 6.12 ignores it.
void set_time_slice(std::chrono::nanoseconds slice);

}  // namespace eppgate::net
