#pragma once

#include <string>

#include "gateway/epp/responder.h"
#include "gateway/upstream/request/upstream_request.h"

namespace eppgate::upstream {

// How a command ended, for the session to pass on.
struct Conclusion {
  epp::Code code = epp::Code::none;
  bool unknown = false;  // there is no reply, and none may be made up
  bool ends_session = false;
  bool relayed = false;  // the reply is a backend's
  std::string reason;    // for our own error. It goes on record, and need not be what the client is told
};

// What a reply of our own needs.
struct ReplyWriter {
  epp::Responder& responder;
  std::string_view envelope;
  std::string_view transaction;

  Conclusion say(std::string& out, epp::Reply reply) const;
  // Relays the request's reply, or says why it has none.
  Conclusion pass_on(std::string& out, Request& request) const;
};

}  // namespace eppgate::upstream
