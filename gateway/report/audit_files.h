#pragma once

#include <functional>

#include "gateway/report/record.h"

namespace eppgate::report {

// Passes on each result in the files. Progress, and what cannot be read, go to standard error. Throws
// std::runtime_error for a file that cannot be opened or is no audit log.
void read_audit_files(const std::vector<std::string>& paths, const std::function<void(const Record&)>& on_result);

}  // namespace eppgate::report
