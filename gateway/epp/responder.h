#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "gateway/epp/result.h"

namespace eppgate::epp {

inline constexpr std::string_view kDeclaration = R"(<?xml version="1.0" encoding="UTF-8"?>)";

struct Reply {
  Code code = Code::ok;
  std::string_view reason;              // why a command failed
  std::string_view transaction;         // the clTRID to echo
  std::string_view queue;               // a whole msgQ element
  std::string_view data;                // markup for resData
  std::string_view extensions;          // markup for extension
  std::string_view server_transaction;  // empty: a fresh one
};

// 64 random bits in hex.
std::string random_name();

// Writes replies of our own. One belongs to one thread.
class Responder {
 public:
  // Server transaction ids start with `name` and 64 random bits, which keep them apart across gateways.
  explicit Responder(std::string_view name = "eppgate");

  // Replaces the contents of `out`, which `reply` must not view.
  void write(std::string& out, std::string_view envelope, const Reply& reply);

 private:
  std::string prefix_;
  std::uint64_t written_ = 0;
};

}  // namespace eppgate::epp
