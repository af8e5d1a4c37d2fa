#pragma once

// What docs/filters.md says of rate_limit, written plainly: one thread, no fleet, and every spending in a list.

#include <compare>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

namespace eppgate::test::model {

using Seconds = double;  // since the midnight that starts 30 January

struct Window {
  enum class Kind : std::uint8_t { bucket, rolling, day, month };

  Kind kind = Kind::day;
  Seconds period = 0;  // of a bucket, the time to earn one
  int limit = 1;

  [[nodiscard]] bool counts_like(const Window& other) const { return kind == other.kind && period == other.period; }
  auto operator<=>(const Window&) const = default;
};

struct Registrar {
  std::string id;
  std::string group;
  bool is_gold = false;
};

struct Limit {
  enum class Per : std::uint8_t { registrar, group, name };
  enum class Block : std::uint8_t { none, until_room, for_45_minutes, until_midnight };

  std::string name;
  Per per = Per::registrar;
  Window window;
  std::optional<Window> gold_window;
  std::vector<std::string> verbs;
  std::vector<int> codes;  // empty unless it counts results
  bool counts_names = false;
  int premium_cost = 1;  // of a name under .premium
  Block block = Block::none;
  bool blocks_all_verbs = false;
  bool is_shadow = false;

  [[nodiscard]] bool has_timed_block() const { return block > Block::until_room; }
};

struct Policy {
  std::vector<Registrar> registrars;
  std::vector<Limit> limits;
  std::size_t limits_before_maintenance = 0;  // which refuses to create names under .frozen
};

struct Command {
  Registrar registrar;
  std::string verb;
  std::vector<std::string> names;
};

// What one key has spent in one kind of window.
class Count {
 public:
  explicit Count(const Window& shape) : window(shape) {}

  void take_over(const Count& former, Seconds now);
  void spend(double amount, int command, Seconds now);
  void refund(int amount, int command, Seconds now);
  [[nodiscard]] double used(Seconds now) const;
  // When `cost` fits under `limit`; `now` if it does already.
  [[nodiscard]] Seconds room_at(int cost, int limit, Seconds now) const;

  Window window;

 private:
  struct Spending {
    Seconds time;
    double amount;
    int command;
  };

  [[nodiscard]] Seconds expiry_of(Seconds time) const;
  [[nodiscard]] std::vector<Spending> remembered(Seconds now) const;

  std::vector<Spending> spendings_;
  Seconds full_at_ = 0;  // of a bucket
  Seconds last_spent_at_ = 0;
};

class Limits {
 public:
  // A command's fate is one of these, or the name of the limit that refused it.
  static constexpr const char* kWaits = "waits";
  static constexpr const char* kSent = "sent";
  static constexpr const char* kMaintenance = "maintenance";

  // The policy must outlive the command. Both return its fate.
  std::string begin(int number, const Command& command, const Policy& policy, Seconds now);
  std::string retry(int number, Seconds now);
  // Takes it one limit further. None if it has passed that.
  std::optional<std::string> advance(int number, Seconds now);
  // Of one that was sent. Without a code, the gateway failed it.
  void finish(int number, std::optional<int> code, Seconds now);
  void reset(const std::string& subject);

 private:
  struct Account {
    std::vector<Window> windows;  // of all who share it
    std::vector<Count> counts;
    int conversions = 0;
    int held = 0;
    Seconds blocked_until = 0;
  };

  // The part of a command that one account pays for.
  struct Item {
    const Limit* limit;
    std::string key;
    std::vector<std::string> names;
    int cost = 0;  // that was charged, or is held
    int conversions = 0;
  };

  struct Flight {
    Command command;
    const Policy* policy;
    std::size_t next_limit = 0;
    bool has_waited = false;  // at that limit
    std::vector<Item> charges;
    std::vector<Item> holds;  // those of limits that it has passed come first
    std::size_t passed_holds = 0;
  };

  std::vector<Item> items_of(const Flight& flight, const Limit& limit, Seconds now);
  void adopt(const Flight& flight, const Item& item, Seconds now);
  std::string apply(int number, const Limit& limit, Seconds now);
  std::string charge(int number, const Limit& limit, const std::vector<Item>& items, Seconds now);
  std::string hold(Flight& flight, const Limit& limit, std::vector<Item> items, Seconds now);
  void spend(int number, const Item& item, Seconds now);
  void refund(int number, const Limit* only, Seconds now);
  void block(const Flight& flight, const Item& item, Seconds until_room, Seconds now);
  [[nodiscard]] Seconds room_at(const Flight& flight, const Item& item, int cost, Seconds now);
  Account& account_of(const Item& item) { return accounts_[{item.limit->name, item.key}]; }

  std::map<std::pair<std::string, std::string>, Account> accounts_;
  std::map<int, Flight> flights_;
};

}  // namespace eppgate::test::model
