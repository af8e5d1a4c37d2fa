#include "gateway/mirror/tap.h"

namespace eppgate::mirror {
namespace {

bool is_worth_copying(const upstream::UpstreamRequest& request) {
  const upstream::RequestResult& result = request.result();
  if (result.outcome != upstream::Outcome::replied) return false;
  if (request.message().kind != epp::Class::query) return epp::is_success(result.code);
  // These tell of the server or the session, not of the data.
  return result.code < epp::Code::failed && result.code != epp::Code::use_error;
}

}  // namespace

void Tap::choose(Choice& choice, std::span<const Rule> rules, chain::Exchange& exchange) {
  const epp::Command& command = exchange.command;
  if (!epp::takes_object(command.verb)) return;
  bool needs_order = false;
  for (const Rule& rule : rules) {
    const config::Mirror& settings = rule.pool->settings.mirror;
    const bool is_wanted = command.kind == epp::Class::query
                               ? settings.share == 1 || std::bernoulli_distribution(settings.share)(random_)
                               : settings.copies_transforms;
    if (!is_wanted || !rule.match.admits(exchange)) continue;
    choice.rules.push_back(&rule);
    needs_order = needs_order || settings.copies_transforms;
  }
  choice.object = command.object;
  if (needs_order) upstream::write_keys_of_objects(choice.objects, command);
}

void Tap::copy(const Choice& choice, const upstream::RoutedCommand& routed, upstream::LinkPoolSet& link_pools) {
  for (const Rule* rule : choice.rules) {
    const upstream::Pool& mirror = *rule->pool;
    for (const upstream::Subrequest& subrequest : routed.subrequests()) {
      const upstream::UpstreamRequest& request = subrequest.request;
      const upstream::RequestResult& result = request.result();
      if (subrequest.pool->primary != rule->primary || !is_worth_copying(request) || !rule->match.admits(result.code))
        continue;
      const upstream::Message& message = request.message();
      if (mirror.state->backlog.is_closed.load(std::memory_order_relaxed)) {
        counts_.add(*rule->target, message.verb, Result::unavailable);
      } else if (!Copy::has_room(mirror, message.kind, message.frame.size() + result.reply.size())) {
        counts_.add(*rule->target, message.verb, Result::shed);
      } else if (auto identity = link_pools.identity_at_mirror(mirror); !identity) {
        counts_.add(*rule->target, message.verb, Result::no_account);
      } else {
        auto made = std::make_unique<Copy>(rule->target, message.frame, result.reply);
        made->identity = std::move(identity);
        made->verb = message.verb;
        made->object = choice.object;
        made->kind = message.kind;
        made->transaction = message.transaction;
        made->had_alias = !request.alias().empty();
        made->subjects = choice.objects;
        made->primary_time = result.backend_time;
        inbox_.add(std::move(made));
      }
    }
  }
}

}  // namespace eppgate::mirror
