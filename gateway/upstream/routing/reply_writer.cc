#include "gateway/upstream/routing/reply_writer.h"

#include "gateway/epp/reply_reader.h"

namespace eppgate::upstream {

Conclusion ReplyWriter::say(std::string& out, epp::Reply reply) const {
  reply.transaction = transaction;
  responder.write(out, envelope, reply);
  return {.code = reply.code, .ends_session = epp::ends_session(reply.code), .reason = std::string(reply.reason)};
}

Conclusion ReplyWriter::pass_on(std::string& out, Request& request) const {
  if (request.outcome == Outcome::unknown) {
    const char* why = request.loss == Loss::timed_out ? "no reply came within the pool's timeout"
                                                      : "its link failed before the reply came";
    return {.unknown = true, .ends_session = true, .reason = why};
  }
  if (request.outcome != Outcome::replied) {
    return say(out, {.code = request.code,
                     .reason = request.reason,
                     .server_transaction = epp::find_text(request.reply, "svTRID")});
  }
  out.swap(request.reply);
  return {.code = request.code, .ends_session = request.ends_session, .relayed = true};
}

}  // namespace eppgate::upstream
