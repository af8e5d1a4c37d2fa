#pragma once

#include <string>

#include "gateway/epp/responder.h"
#include "gateway/upstream/request/request_result.h"

namespace eppgate::upstream {

// How a command ended, for the session to pass on.
struct Conclusion {
  epp::Code code = epp::Code::none;
  bool unknown = false;  // there is no reply, and none may be made up
  bool ends_session = false;
  bool relayed = false;  // the reply is a backend's
  std::string reason;    // for our own error. It goes on record, and need not be what the client is told

  static Conclusion of_reply(const RequestResult& result) {
    return {.code = result.code, .ends_session = result.ends_session, .relayed = true};
  }
};

// What a reply of our own needs.
struct ReplyWriter {
  epp::Responder& responder;
  std::string_view envelope;
  std::string_view transaction;

  Conclusion say(std::string& out, epp::Reply reply) const;
  // For a request that has no reply to relay.
  Conclusion explain(std::string& out, const RequestResult& result) const;
};

}  // namespace eppgate::upstream
