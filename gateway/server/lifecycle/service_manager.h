#pragma once

// systemd's two small protocols. Without it they do nothing.

#include <string>
#include <string_view>
#include <vector>

namespace eppgate::server {

// Such as READY=1.
void notify_service_manager(std::string_view state);
std::vector<int> activated_sockets();

// Reads an environment variable that is meant for this process alone, and removes it. Call it before any thread starts.
std::string take_variable(const char* name);

}  // namespace eppgate::server
