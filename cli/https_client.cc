#include "cli/https_client.h"

#include <stdexcept>

namespace eppgate::cli {
namespace {

std::size_t append_to_string(char* bytes, std::size_t /*one*/, std::size_t count, void* text) {
  static_cast<std::string*>(text)->append(bytes, count);
  return count;
}

}  // namespace

HttpsClient::HttpsClient(const std::string& url, const config::ClientTls& tls) {
  if (!curl_) throw std::runtime_error("cannot set up libcurl");
  CURL* curl = curl_.get();
  curl_easy_setopt(curl, CURLOPT_URL, url.c_str());
  curl_easy_setopt(curl, CURLOPT_PROXY, "");
  curl_easy_setopt(curl, CURLOPT_CAINFO, tls.ca.path.c_str());
  curl_easy_setopt(curl, CURLOPT_SSLCERT, tls.certificate.path.c_str());
  curl_easy_setopt(curl, CURLOPT_SSLKEY, tls.key.path.c_str());
  curl_easy_setopt(curl, CURLOPT_COOKIEFILE, "");
  curl_easy_setopt(curl, CURLOPT_FORBID_REUSE, 1L);
  curl_easy_setopt(curl, CURLOPT_FAILONERROR, 1L);
  curl_easy_setopt(curl, CURLOPT_NOSIGNAL, 1L);
  curl_easy_setopt(curl, CURLOPT_TIMEOUT, 60L);
  curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, append_to_string);
}

std::string HttpsClient::exchange(std::string_view frame) {
  const std::string body(frame);
  std::string reply;
  curl_easy_setopt(curl_.get(), CURLOPT_COPYPOSTFIELDS, body.c_str());
  curl_easy_setopt(curl_.get(), CURLOPT_WRITEDATA, &reply);
  if (const CURLcode result = curl_easy_perform(curl_.get()); result != CURLE_OK)
    throw std::runtime_error(std::string("the request over HTTPS failed: ") + curl_easy_strerror(result));
  return reply;
}

}  // namespace eppgate::cli
