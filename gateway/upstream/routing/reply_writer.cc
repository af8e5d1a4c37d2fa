#include "gateway/upstream/routing/reply_writer.h"

#include "gateway/epp/reply_reader.h"

namespace eppgate::upstream {

Conclusion ReplyWriter::say(std::string& out, epp::Reply reply) const {
  reply.transaction = transaction;
  responder.write(out, envelope, reply);
  return {.code = reply.code, .ends_session = epp::ends_session(reply.code), .reason = std::string(reply.reason)};
}

Conclusion ReplyWriter::explain(std::string& out, const RequestResult& result) const {
  if (result.outcome == Outcome::unknown) {
    const char* why = result.loss == Loss::timed_out ? "no reply came within the pool's timeout"
                                                     : "its link failed before the reply came";
    return {.unknown = true, .ends_session = true, .reason = why};
  }
  const std::string server_transaction = epp::find_text(result.reply, "svTRID");
  return say(out, {.code = result.code, .reason = result.reason, .server_transaction = server_transaction});
}

}  // namespace eppgate::upstream
