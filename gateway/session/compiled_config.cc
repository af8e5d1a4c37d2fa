#include "gateway/session/compiled_config.h"

#include <algorithm>
#include <utility>

#include "gateway/schema/load.h"
#include "gateway/upstream/routing/message_ids.h"

namespace eppgate::session {
namespace {

std::shared_ptr<const schema::Grammar> grammar_of(const config::Validation& validation) {
  std::vector<std::filesystem::path> folders;
  for (const config::File& folder : validation.schemas) {
    std::error_code ignored;
    if (!std::filesystem::is_directory(folder.path, ignored))
      folder.position.fail(folder.path.string() + " is not a folder");
    folders.push_back(folder.path);
  }
  return schema::load_grammar(folders, validation.envelope);
}

chain::Vocabulary vocabulary_of(const config::Settings& settings, const schema::Grammar& grammar) {
  chain::Vocabulary vocabulary{config::pool_names(settings.pools), config::listener_names(settings.listeners),
                               config::RegistrarNames(settings.registrars), grammar};
  vocabulary.prefixes[""] = vocabulary.prefixes["epp"] = {settings.validation.envelope};
  for (xml::NamespaceId id = 0; id < grammar.namespaces.size(); ++id) {
    const std::string& prefix = grammar.namespaces[id].prefix;
    if (!prefix.empty()) vocabulary.prefixes[prefix].emplace_back(grammar.table.uri(id));
  }
  vocabulary.prefixes.try_emplace("namestoreExt", std::vector{std::string(epp::kNamestoreUri)});
  return vocabulary;
}

std::vector<xml::Path> shown_paths_of(const config::Settings& settings, const schema::Grammar& grammar) {
  const chain::Vocabulary vocabulary = vocabulary_of(settings, grammar).with_namespaces(settings.audit.namespaces);
  std::vector<xml::Path> paths;
  for (const config::Node& path : settings.audit.shown_paths) paths.push_back(vocabulary.any_path(path));
  return paths;
}

std::vector<mirror::Rule> mirrors_of(const config::Settings& settings, const upstream::Topology& topology,
                                     const schema::Grammar& grammar) {
  std::vector<mirror::Rule> config;
  for (const auto& pool : topology.pools()) {
    if (pool->is_mirror()) config.emplace_back(*pool, topology, vocabulary_of(settings, grammar), settings.audit);
  }
  return config;
}

}  // namespace

CompiledConfig::CompiledConfig(config::Settings configuration, std::map<std::string, core::Trust> trusts,
                               const ChainMaker& make_chain, policy::QuotaStore& ledger, const CompiledConfig* previous)
    : revision(ledger.next_revision()),
      settings(std::move(configuration)),
      grammar(grammar_of(settings.validation)),
      chain(make_chain(settings, vocabulary_of(settings, *grammar), ledger)),
      topology(std::make_shared<upstream::Topology>(settings, previous != nullptr ? previous->topology.get() : nullptr,
                                                    chain.own_extensions())),
      routes(settings.routes, *topology),
      authenticator(settings.registrars),
      shown_in_audit(shown_paths_of(settings, *grammar)),
      mirrors(mirrors_of(settings, *topology, *grammar)),
      trusts_(std::move(trusts)) {}

const config::Listener* CompiledConfig::listener(std::string_view name) const {
  const auto found = std::ranges::find(settings.listeners, name, &config::Listener::name);
  return found == settings.listeners.end() ? nullptr : &*found;
}

const upstream::Pool& CompiledConfig::home_of(const config::Registrar& registrar,
                                              std::string_view listener_name) const {
  // A listener that names a pool is that registry's endpoint, for everyone.
  const config::Listener* entrance = listener(listener_name);
  return topology->named_or_first(entrance != nullptr && !entrance->pool.empty() ? entrance->pool : registrar.pool);
}

const upstream::Pool& CompiledConfig::registry_for(const upstream::Origin& origin, const epp::Command& command,
                                                   std::string_view key) const {
  if (command.verb != epp::Verb::poll || command.kind == epp::Class::query || !topology->tags_message_ids())
    return routes.registry_for(origin, command, key);
  const upstream::Pool* pool = upstream::read_message_id(command.message_id, *topology, *origin.own).pool;
  return pool != nullptr ? *pool : *origin.own;
}

std::optional<epp::Refusal> CompiledConfig::refuse_long_check(const epp::Command& command) const {
  const std::size_t most = settings.sessions.max_check_names;
  if (command.keys.size() <= most) return {};
  return epp::Refusal{epp::Code::policy_error, "a check may name at most " + std::to_string(most) + " objects"};
}

epp::ReadOptions CompiledConfig::read_options(const config::Strictness& strictness) const {
  static_assert(static_cast<int>(config::ValidationMode::strict) == static_cast<int>(epp::Validation::strict) &&
                static_cast<int>(config::ValidationMode::well_formed) ==
                    static_cast<int>(epp::Validation::well_formed));
  return {grammar.get(), static_cast<epp::Validation>(strictness.mode), settings.validation.envelope};
}

policy::RegistrarAuthenticator::Identification CompiledConfig::identify(std::string_view id,
                                                                        const chain::Client& client) const {
  const config::Listener* entrance = listener(client.listener);
  if (entrance == nullptr) return {nullptr, "its listener is gone"};
  if (!entrance->networks.empty() && !config::contains(entrance->networks, client.peer.address.address)) {
    return {nullptr, "its address is outside the listener's networks"};
  }
  static const core::Trust none;
  const auto trust = trusts_.find(client.listener);
  return authenticator.identify(id, client.peer, trust == trusts_.end() ? none : trust->second,
                                client.task.scheduler().wall());
}

}  // namespace eppgate::session
