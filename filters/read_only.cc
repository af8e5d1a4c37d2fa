// Refuses transforms during maintenance, while queries and plain logins go on.

#include "filters/filters.h"

namespace eppgate::filters {
namespace {

class ReadOnly final : public chain::Filter {
 public:
  explicit ReadOnly(const config::Node& node)
      : code_(chain::read_failure_code(node["code"], epp::Code::failed)),
        reason_(chain::read_reason(node["reason"],
                                   "the registry is read-only for maintenance; the command was not sent")) {}

  [[nodiscard]] chain::Recheck recheck() const override { return chain::Recheck::always; }

  chain::Verdict on_command(chain::Exchange& exchange) const override {
    return exchange.command.kind == epp::Class::transform ? chain::Verdict::reply(code_, reason_, chain::Cause::gateway)
                                                          : chain::Verdict::pass();
  }

 private:
  epp::Code code_;
  std::string reason_;
};

}  // namespace

void add_read_only(const Recipe& recipe) {
  recipe.only({"code", "reason"});
  recipe.refuse_codes();
  if (!recipe.match.could_admit(epp::Class::transform))
    recipe.node["match"].warn("read_only refuses only transforms, and this never matches one");
  recipe.add(std::make_shared<ReadOnly>(recipe.node));
}

}  // namespace eppgate::filters
