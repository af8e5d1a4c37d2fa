#include "gateway/epp/responder.h"

#include <random>

#include <fmt/core.h>

#include "gateway/epp/recogniser.h"
#include "gateway/xml/writer.h"

namespace eppgate::epp {

std::string random_name() {
  std::random_device random;
  return fmt::format("{:08x}{:08x}", random(), random());
}

Responder::Responder(std::string_view name) : prefix_(fmt::format("{}-{}-", name, random_name())) {}

void Responder::write(std::string& out, std::string_view envelope, const Reply& reply) {
  out = kDeclaration;
  xml::Writer writer(out);
  writer.open("epp", {{"xmlns", envelope}}).open("response");
  writer.open("result", {{"code", std::to_string(number_of(reply.code))}}).leaf("msg", message_of(reply.code));
  if (!reply.reason.empty()) {
    // The schema demands an element in value. Quoting the real one could echo a secret.
    writer.open("extValue").raw("<value><undef/></value>").leaf("reason", reply.reason).close();
  }
  writer.close().raw(reply.queue);
  if (!reply.data.empty()) writer.open("resData").raw(reply.data).close();
  if (!reply.extensions.empty()) writer.open("extension").raw(reply.extensions).close();
  writer.open("trID");
  if (is_valid_transaction_id(reply.transaction)) writer.leaf("clTRID", reply.transaction);
  writer.leaf("svTRID", is_valid_transaction_id(reply.server_transaction) ? std::string(reply.server_transaction)
                                                                          : prefix_ + std::to_string(++written_));
  writer.close().close().close();
}

}  // namespace eppgate::epp
