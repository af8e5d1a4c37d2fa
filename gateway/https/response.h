#pragma once

#include "gateway/core/scheduler.h"
#include "gateway/https/request_reader.h"

namespace eppgate::https {

inline constexpr std::string_view kContinue = "HTTP/1.1 100 Continue\r\n\r\n";

struct EppResponse {
  std::string_view document;
  std::string_view cookie;  // empty: the client keeps the one that it has
  bool keeps_alive = false;
};

// Both append to `out`. After a fault the connection closes.
void write_response(std::string& out, const EppResponse& response, core::WallTime now);
void write_fault(std::string& out, const Fault& fault, core::WallTime now, bool has_body = true);

}  // namespace eppgate::https
