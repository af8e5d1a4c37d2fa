#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>

#include "config/settings.h"
#include "gateway/chain/chain.h"
#include "gateway/mirror/rule.h"
#include "gateway/policy/auth/registrar_authenticator.h"
#include "gateway/policy/quota/quota_store.h"
#include "gateway/upstream/routing/routes.h"

namespace eppgate::session {

// The gateway knows no filter by name; whoever starts it says how to make them.
using ChainMaker = std::function<chain::Chain(const config::Settings&, const chain::Vocabulary&, policy::QuotaStore&)>;

// One configuration, compiled. It never changes, so workers share it freely.
class CompiledConfig {
 public:
  // `trusts` is by listener. Throws config::Error, or std::runtime_error for a schema.
  CompiledConfig(config::Settings configuration, std::map<std::string, core::Trust> trusts,
                 const ChainMaker& make_chain, policy::QuotaStore& ledger, const CompiledConfig* previous);
  CompiledConfig(const CompiledConfig&) = delete;
  CompiledConfig& operator=(const CompiledConfig&) = delete;

  [[nodiscard]] const config::Listener* listener(std::string_view name) const;
  [[nodiscard]] const upstream::Pool& home_of(const config::Registrar& registrar, std::string_view listener_name) const;
  // The registry that a command, or one of its keys, belongs to.
  [[nodiscard]] const upstream::Pool& registry_for(const upstream::Origin& origin, const epp::Command& command,
                                                   std::string_view key) const;
  [[nodiscard]] std::optional<epp::Refusal> refuse_long_check(const epp::Command& command) const;
  [[nodiscard]] epp::ReadOptions read_options(const config::Strictness& strictness) const;
  [[nodiscard]] policy::RegistrarAuthenticator::Identification identify(std::string_view id,
                                                                        const chain::Client& client) const;

  const std::uint64_t revision;
  const config::Settings settings;
  const std::shared_ptr<const schema::Grammar> grammar;
  const chain::Chain chain;
  const std::shared_ptr<const upstream::Topology> topology;
  const upstream::Routes routes;
  const policy::RegistrarAuthenticator authenticator;
  const std::vector<xml::Path> shown_in_audit;
  const std::vector<mirror::Rule> mirrors;

 private:
  std::map<std::string, core::Trust> trusts_;
};

}  // namespace eppgate::session
