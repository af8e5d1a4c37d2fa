#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

namespace eppgate::core {

// The store that a fleet shares, as the state machines see it. Any thread may call it.
class Store {
 public:
  // Empty if the command failed or timed out; nested replies are flattened.
  using Reply = std::optional<std::vector<std::string>>;

  // Differs for each connection made, and is 0 while there is none.
  [[nodiscard]] virtual std::uint64_t connection() const = 0;
  // Commands run in the order given. `done` may be empty; it runs later, on the store's own thread.
  virtual void call(std::vector<std::string> command, std::function<void(Reply)> done) = 0;

 protected:
  ~Store() = default;
};

}  // namespace eppgate::core
