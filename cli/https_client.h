#pragma once

#include <memory>
#include <string>

#include <curl/curl.h>

#include "config/settings.h"

namespace eppgate::cli {

// A client for EPP over HTTPS that makes a new connection for each command, so that only its cookie holds the session.
// Its methods throw std::runtime_error.
class HttpsClient {
 public:
  HttpsClient(const std::string& url, const config::ClientTls& tls);

  // An empty frame asks for the greeting.
  std::string exchange(std::string_view frame);

 private:
  std::unique_ptr<CURL, decltype(&curl_easy_cleanup)> curl_{curl_easy_init(), curl_easy_cleanup};
};

}  // namespace eppgate::cli
