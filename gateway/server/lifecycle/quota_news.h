#pragma once

// The text in which the processes of an upgrade tell each other of a quota. One release writes it and another reads it.

#include <optional>
#include <string>

#include "gateway/policy/quota/quota.h"

namespace eppgate::server {

std::string write_quota_news(const policy::Quota::News& news);
// None if the text is cut short.
std::optional<policy::Quota::News> read_quota_news(const std::string& text);

}  // namespace eppgate::server
