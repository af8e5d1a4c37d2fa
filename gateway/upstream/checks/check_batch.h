#pragma once

#include <span>
#include <string>
#include <vector>

#include "gateway/upstream/request/upstream_request.h"

namespace eppgate::upstream {

// Checks that travel to a registry as one.
class CheckBatch {
 public:
  // Takes the first of `waiting`, and those others that fit with it in `most_names`. Null if there are none.
  static std::unique_ptr<CheckBatch> gather(std::span<Request* const> waiting, std::size_t most_names);

  // What goes over the link in their place.
  [[nodiscard]] Request& merged() { return merged_; }
  [[nodiscard]] const std::vector<Request*>& members() const { return members_; }
  void forget(Request& member);
  // Once the merged check has its outcome, lets the members go. Each that can have its reply has it, and the others are
  // still pending. Returns why, if a reply of success could not be taken apart.
  std::string_view disband();

 private:
  bool add(Request& request, std::size_t most_names);
  void seal();

  Request merged_;
  std::string transaction_;
  std::vector<Request*> members_;
  std::vector<std::string> names_;
};

}  // namespace eppgate::upstream
