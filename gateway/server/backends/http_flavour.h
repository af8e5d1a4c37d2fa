#pragma once

// What each HTTP backend expects of its EPP front end. Nothing that a registrar sends reaches a path or a header.

#include <map>
#include <memory>
#include <string>

#include "gateway/core/secret.h"
#include "gateway/epp/result.h"
#include "gateway/net/http_client.h"
#include "gateway/upstream/pools/transport.h"

namespace eppgate::server {

// One backend session's state. It is never shared, though the connections are.
struct HttpSession {
  std::optional<core::Peer> client;  // none for a probe or a shared link
  std::string id;                    // 64 random hex digits
  std::string token;
  std::map<std::string, std::string> cookies;
  std::string login_id;
  core::Secret password;
  bool logged_in = false;
  bool greeted = false;
};

struct HttpVerdict {
  bool usable = true;  // its body is the reply
  bool ends_session = false;
  epp::Code refusal = epp::Code::none;  // of a login, whatever the body says
};

struct HttpFlavour {
  void (*write)(const config::Http& settings, const HttpSession& session, const upstream::Message& message,
                net::HttpRequest& request);
  HttpVerdict (*read)(const net::HttpResponse& response, epp::Verb verb, HttpSession& session);
};

// The request by which Apache checks a password for mod_epp.
void write_password_check(const config::Http& settings, const HttpSession& session, net::HttpRequest& request);

const HttpFlavour& flavour_of(config::Protocol protocol);

}  // namespace eppgate::server
