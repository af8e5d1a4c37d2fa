#pragma once

// Whatever has started this process. Without systemd, its two small protocols do nothing.

#include <string>
#include <string_view>
#include <vector>

namespace eppgate::server {

// Such as READY=1.
void notify_service_manager(std::string_view state);
std::vector<int> activated_sockets();

// Whether a container ends with this process: it is the first there, or the first child of a minimal init or a script.
bool is_main_process_of_container();

// Reads an environment variable that is meant for this process alone, and removes it. Call it before any thread starts.
std::string take_variable(const char* name);

}  // namespace eppgate::server
