#include "gateway/mirror/rule.h"

namespace eppgate::mirror {

Target::Target(const upstream::Pool& mirror, const upstream::Pool& primary)
    : state(mirror.state),
      name(mirror.name()),
      mirror_of(primary.name()),
      queue_timeout(mirror.settings.queue_timeout),
      copies_transforms(mirror.settings.mirror.copies_transforms),
      shares_accounts(mirror.settings.accounts == primary.settings.accounts) {
  for (const config::Backend& backend : mirror.settings.backends) backends.push_back(backend.endpoint);
}

bool Target::is_same_as(const upstream::Pool& mirror) const {
  const auto was_listed = [this](const config::Backend& each) {
    return std::ranges::count(backends, each.endpoint) != 0;
  };
  return mirror.name() == name && mirror.settings.mirror_of == mirror_of &&
         std::ranges::any_of(mirror.settings.backends, was_listed);
}

Rule::Rule(const upstream::Pool& mirror, const upstream::Topology& topology, const chain::Vocabulary& usual_vocabulary,
           const config::Audit& audit)
    : pool(&mirror),
      primary(topology.find(mirror.settings.mirror_of)),
      target(std::make_shared<Target>(mirror, *primary)),
      grammar(&usual_vocabulary.grammar),
      masking(audit.personal_data ? epp::Masking::secrets : epp::Masking::personal_data) {
  const config::Mirror& settings = mirror.settings.mirror;
  const chain::Vocabulary vocabulary = usual_vocabulary.with_namespaces(settings.namespaces);
  if (settings.match) match = chain::Match(*settings.match, vocabulary);
  const bool matches_query = match.could_admit(epp::Class::query) &&
                             std::ranges::any_of(std::array{epp::Verb::check, epp::Verb::info, epp::Verb::transfer},
                                                 [this](epp::Verb verb) { return match.could_admit(verb); });
  if (!matches_query && !settings.copies_transforms)
    settings.match->warn("this match fits no query that can be copied, and the mirror gets no transforms");
  for (const config::Node& path : settings.ignored_paths) ignored.push_back(vocabulary.path(path));
  for (const auto& [prefix, uris] : vocabulary.prefixes) {
    for (const std::string& uri : uris) prefixes.try_emplace(uri, prefix);
  }
}

std::string Rule::step_for(const xml::Node& node) const {
  const auto prefix = prefixes.find(node.uri);
  if (prefix == prefixes.end()) return '{' + node.uri + '}' + node.name;
  return prefix->second.empty() ? node.name : prefix->second + ':' + node.name;
}

}  // namespace eppgate::mirror
