#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "gateway/net/socket.h"
#include "gateway/upstream/pools/topology.h"

namespace eppgate::server {

// Keeps the addresses of the backends that are given by name up to date.
class Resolver final : public core::Task {
 public:
  // `on_change` is called at once when a group's members have changed, before the workers hear of it.
  Resolver(net::Loop& loop, std::function<void()> on_change)
      : Task(loop.scheduler()), loop_(loop), on_change_(std::move(on_change)) {}

  void update(std::shared_ptr<const upstream::Topology> topology);

 private:
  struct Name {
    const upstream::Pool* pool = nullptr;
    std::optional<net::Lookup> lookup;
    core::Time answered_at;  // kNever during a lookup
    bool has_warned = false;
  };

  void run() override;
  void take_answer(upstream::BackendGroup& group, std::vector<config::Address> addresses, std::string error);

  net::Loop& loop_;
  std::function<void()> on_change_;
  std::shared_ptr<const upstream::Topology> topology_;
  std::map<upstream::BackendGroup*, Name> names_;
};

}  // namespace eppgate::server
