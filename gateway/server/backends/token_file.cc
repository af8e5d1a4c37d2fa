#include "gateway/server/backends/token_file.h"

#include <algorithm>
#include <utility>

#include <sys/stat.h>

#include "config/text_file.h"
#include "gateway/telemetry/log.h"

namespace eppgate::server {

TokenFile::TokenFile(config::File file) : file_(std::move(file)) { read(); }

void TokenFile::read() {
  const core::Secret text(config::read_text(file_));
  const std::string_view token = config::trimmed(text.view());
  if (token.empty() || std::ranges::any_of(token, [](char c) { return c <= ' ' || c > '~'; }))
    file_.position.fail(file_.path.string() + " must hold the token alone");
  token_ = core::Secret(token);
}

std::string TokenFile::token() {
  struct stat status{};
  const bool exists = stat(file_.path.c_str(), &status) == 0;
  const decltype(version_) version{status.st_ino, status.st_size, status.st_ctim.tv_sec, status.st_ctim.tv_nsec};
  const std::scoped_lock lock(mutex_);
  if (exists && std::exchange(version_, version) != version) {
    try {
      read();
    } catch (const config::Error& error) {
      log::warning("keeping the last token: {}", std::string_view(error.what()));
    }
  }
  return std::string(token_.view());
}

}  // namespace eppgate::server
