#pragma once

#include <memory>
#include <string>
#include <vector>

#include "gateway/upstream/links/request_queue.h"

namespace eppgate::upstream {

// Checks that travel to a registry as one.
class CheckBatch final : private RequestHolder {
 public:
  // Takes the first in the queue, and those others that fit with it in `most_names`. Null if there are none.
  static std::unique_ptr<CheckBatch> gather(RequestQueue& waiting, std::size_t most_names);

  // What goes over the link in their place.
  [[nodiscard]] UpstreamRequest& merged() { return merged_; }
  [[nodiscard]] const std::vector<UpstreamRequest*>& members() const { return members_; }
  // Once the merged check has its outcome, lets the members go. Each that can have its reply has it, and the others are
  // still pending. Returns why, if a reply of success could not be taken apart.
  std::string_view disband();

 private:
  void remove(UpstreamRequest& member) override { std::erase(members_, &member); }
  bool add(UpstreamRequest& request, std::size_t most_names);
  void seal();

  std::string frame_;
  std::string transaction_;
  UpstreamRequest merged_;
  std::vector<UpstreamRequest*> members_;
  std::vector<std::string> names_;
};

}  // namespace eppgate::upstream
