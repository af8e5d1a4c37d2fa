#pragma once

#include <mutex>
#include <string>
#include <tuple>

#include "config/node.h"
#include "gateway/core/secret.h"

namespace eppgate::server {

// A bearer token that something else keeps fresh. Any thread may read it.
class TokenFile {
 public:
  // Throws config::Error.
  explicit TokenFile(config::File file);

  // Read again if the file has changed. While it is missing or empty, the last token stays.
  std::string token();

 private:
  void read();

  const config::File file_;
  std::mutex mutex_;
  std::tuple<std::uint64_t, std::int64_t, std::int64_t, std::int64_t> version_;
  core::Secret token_;
};

}  // namespace eppgate::server
