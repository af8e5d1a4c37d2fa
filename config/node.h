#pragma once

#include <chrono>
#include <cstdint>
#include <filesystem>
#include <initializer_list>
#include <memory>
#include <optional>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "config/address.h"

namespace eppgate::config {

using Duration = std::chrono::nanoseconds;

// Reads FILE:LINE:COL: what.
class Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// What is odd in a configuration but does not stop it from loading, each as FILE:LINE:COL: what.
using Warnings = std::vector<std::string>;

struct Position {
  std::string file;
  int line = 1;
  int column = 1;
  std::shared_ptr<Warnings> warnings;  // of the whole configuration

  [[noreturn]] void fail(const std::string& what) const;
  // Only while the configuration is being loaded.
  void warn(const std::string& what) const;
};

// A file that the configuration names, and where it does so.
struct File {
  std::filesystem::path path;
  Position position;

  [[nodiscard]] bool given() const { return !path.empty(); }
};

// So many in so long.
struct Rate {
  double count = 0;
  Duration period{};
};

// A YAML value that knows where it was written. Every reader throws Error with that place; those that take
// `otherwise` return it for a key that is absent.
class Node {
 public:
  struct Data;

  explicit Node(std::shared_ptr<const Data> data) : data_(std::move(data)) {}

  [[nodiscard]] bool exists() const;
  [[nodiscard]] bool is_map() const;
  [[nodiscard]] bool is_scalar() const;
  [[nodiscard]] const std::string& key() const;
  [[nodiscard]] const Position& position() const;
  [[noreturn]] void fail(const std::string& what) const { position().fail(what); }
  void warn(const std::string& what) const { position().warn(what); }

  // Refuses every other key, naming the nearest of these.
  void only(std::initializer_list<std::string_view> keys) const { only(std::span(keys.begin(), keys.size())); }
  void only(std::span<const std::string_view> keys) const;
  Node operator[](std::string_view key) const;
  [[nodiscard]] Node required(std::string_view key) const;
  [[nodiscard]] std::vector<Node> entries() const;
  // A single value reads as a list of one.
  [[nodiscard]] std::vector<Node> list() const;

  [[nodiscard]] std::string text() const;
  [[nodiscard]] std::string text(std::string_view otherwise) const;
  [[nodiscard]] std::vector<std::string> texts() const;
  [[nodiscard]] bool boolean(bool otherwise) const;
  [[nodiscard]] std::size_t integer(std::size_t otherwise, std::size_t min, std::size_t max = 100'000'000) const;
  [[nodiscard]] std::size_t bytes(std::size_t otherwise, std::size_t min, std::size_t max) const;
  [[nodiscard]] Duration duration(Duration otherwise, Duration min = std::chrono::milliseconds(1)) const;
  [[nodiscard]] Rate rate() const;
  [[nodiscard]] File file() const;
  [[nodiscard]] Endpoint endpoint() const;
  [[nodiscard]] std::vector<Network> networks() const;
  // The value's place among `names`, in any letter case.
  [[nodiscard]] std::size_t choice(std::span<const std::string_view> names) const;

  // The enumerators must be in the order of `names`.
  template <class Enum>
  [[nodiscard]] Enum choice(Enum otherwise, std::initializer_list<std::string_view> names) const {
    return exists() ? static_cast<Enum>(choice(std::span(names.begin(), names.size()))) : otherwise;
  }

 private:
  [[noreturn]] void expected(std::string_view what) const;

  std::shared_ptr<const Data> data_;
};

struct Node::Data {
  enum class Kind : std::uint8_t { absent, null, scalar, list, map };

  Kind kind = Kind::absent;
  std::string key;  // of a list's item, that of the list
  Position key_position;
  Position position;
  std::string scalar;
  std::vector<Node> children;
};

// Empty unless `text` holds something like ${NAME}.
std::string_view advice_on_variables(std::string_view text);

// The nearest of `names`, if it could be what was meant.
std::optional<std::string_view> near_name(std::string_view given, std::span<const std::string_view> names);
// "; did you mean 'x'?" for the nearest of `names`, or a list of them if none is near.
std::string suggestion(std::string_view given, std::span<const std::string_view> names);

std::optional<Duration> parse_duration(std::string_view text);
// As a person would write it: 90s, 5m, 250ms.
std::string text_of(Duration duration);

}  // namespace eppgate::config
