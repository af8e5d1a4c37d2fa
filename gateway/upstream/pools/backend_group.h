#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "gateway/upstream/pools/backend_health.h"

namespace eppgate::upstream {

// One server, as all threads see it.
struct Backend {
  Backend(const std::string& pool, config::Endpoint configured, std::optional<config::Address> resolved);

  // As an operator would name this one address.
  [[nodiscard]] std::string address_text() const { return config::SocketAddress{*address, endpoint.port}.text(); }

  [[nodiscard]] log::Fields log_fields(std::string registrar = {}) const {
    return {.registrar = std::move(registrar), .pool = pool_name, .backend = name};
  }

  const std::string pool_name;
  const config::Endpoint endpoint;
  const std::optional<config::Address> address;  // of a name; none if the endpoint is to be dialled as it is
  const std::string name;                        // the endpoint's, for metrics and the audit log
  const std::string title;                       // starts its lines in the log
  BackendHealth health;
  std::atomic<bool> drained{false};
  std::atomic<std::size_t> links{0};
  std::atomic<bool> takes_only_local_probes{false};  // a guess, with send_proxy
};

// The servers behind one entry of a pool's `backends`: one for each address of its name. Until a name has been
// resolved, one without an address stands in for them. Only the main thread changes a group.
class BackendGroup {
 public:
  BackendGroup(std::string pool, config::Endpoint configured);

  [[nodiscard]] bool is_named() const { return !config::Address::parse(endpoint.host); }
  [[nodiscard]] std::vector<std::shared_ptr<Backend>> members() const;
  // Returns whether the members have changed.
  bool set_addresses(const std::vector<config::Address>& addresses);
  // That of its healthiest member, and why the others are out.
  [[nodiscard]] BackendHealth::Report report(core::Time now) const;

  // `target` is the group's name, or the address and port of a member.
  [[nodiscard]] bool answers_to(const std::string& target) const;
  // An address that is not a member's by the next resolution is forgotten.
  void set_drained(const std::string& target, bool is_drained);
  [[nodiscard]] std::set<std::string> drained_targets() const;
  [[nodiscard]] bool is_drained() const;

  const config::Endpoint endpoint;
  const std::string name;

 private:
  void apply_drains();

  const std::string pool_;
  mutable std::mutex mutex_;
  std::vector<std::shared_ptr<Backend>> members_;
  std::set<std::string> drained_targets_;
};

}  // namespace eppgate::upstream
