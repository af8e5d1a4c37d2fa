#include "config/node.h"

#include <algorithm>
#include <array>
#include <cctype>
#include <charconv>
#include <numeric>
#include <optional>
#include <utility>

#include <fmt/core.h>

namespace eppgate::config {
namespace {

using Kind = Node::Data::Kind;
using Unit = std::pair<std::string_view, double>;

constexpr auto kTimeUnits =
    std::to_array<Unit>({{"d", 86400e9}, {"h", 3600e9}, {"m", 60e9}, {"min", 60e9}, {"s", 1e9}, {"ms", 1e6}});
constexpr auto kSizeUnits = std::to_array<Unit>({{"", 1},
                                                 {"b", 1},
                                                 {"kb", 1e3},
                                                 {"mb", 1e6},
                                                 {"gb", 1e9},
                                                 {"kib", 1024},
                                                 {"mib", 1024 * 1024},
                                                 {"gib", 1024 * 1024 * 1024}});
constexpr auto kNoUnit = std::to_array<Unit>({{"", 1}});
constexpr double kLongestDuration = 3650 * 86400e9;

std::string folded(std::string_view text) {
  std::string result;
  for (const char c : text) {
    if (c != ' ') result += static_cast<char>(std::tolower(static_cast<unsigned char>(c)));
  }
  return result;
}

std::optional<double> quantity(std::string_view text, std::span<const Unit> units) {
  if (text.empty() || std::isdigit(static_cast<unsigned char>(text[0])) == 0) return {};
  double number = 0;
  const auto [stop, error] = std::from_chars(text.begin(), text.end(), number, std::chars_format::fixed);
  const auto unit = std::ranges::find(units, std::string_view(stop, text.end()), &Unit::first);
  if (error != std::errc{} || unit == units.end() || number * unit->second > kLongestDuration) return {};
  return number * unit->second;
}

std::size_t edit_distance(std::string_view a, std::string_view b) {
  std::vector<std::size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char c : a) {
    std::size_t diagonal = row[0]++;
    for (std::size_t j = 1; j < row.size(); ++j) {
      diagonal = std::exchange(row[j], std::min({row[j] + 1, row[j - 1] + 1, diagonal + (c == b[j - 1] ? 0 : 1)}));
    }
  }
  return row.back();
}

std::string_view nearest_name(std::string_view given, std::span<const std::string_view> names) {
  const std::string plain = folded(given);
  return *std::ranges::min_element(names, {},
                                   [&](std::string_view name) { return edit_distance(plain, folded(name)); });
}

}  // namespace

void Position::fail(const std::string& what) const {
  const std::string_view advice = advice_on_variables(what);
  const std::string whole = advice.empty() ? what : fmt::format("{}; {}", what, advice);
  throw Error(file.empty() ? whole : fmt::format("{}:{}:{}: {}", file, line, column, whole));
}

void Position::warn(const std::string& what) const {
  const std::string whole = fmt::format("{}:{}:{}: {}", file, line, column, what);
  if (warnings && std::ranges::count(*warnings, whole) == 0) warnings->push_back(whole);
}

std::string_view advice_on_variables(std::string_view text) {
  const std::size_t start = text.find("${");
  if (start == std::string_view::npos || text.find('}', start) == std::string_view::npos) return {};
  return "environment variables are never expanded, and only keys that end in _env read one";
}

std::optional<std::string_view> near_name(std::string_view given, std::span<const std::string_view> names) {
  if (names.empty()) return {};
  const std::string plain = folded(given);
  const std::string_view nearest = nearest_name(given, names);
  if (edit_distance(plain, folded(nearest)) > std::max(plain.size(), nearest.size()) / 2) return {};
  return nearest;
}

std::string suggestion(std::string_view given, std::span<const std::string_view> names) {
  constexpr std::size_t kMostListed = 40;
  if (names.empty()) return {};
  if (const auto meant = near_name(given, names)) return fmt::format("; did you mean '{}'?", *meant);
  std::string text = fmt::format("; the nearest is '{}'", nearest_name(given, names));
  if (names.size() > kMostListed) return text;
  text += ", of:";
  for (const std::string_view name : names) text.append(" ").append(name);
  return text;
}

std::optional<Duration> parse_duration(std::string_view text) {
  const auto length = text == "0" ? 0 : quantity(folded(text), kTimeUnits);
  return length ? std::optional(Duration(static_cast<Duration::rep>(*length))) : std::nullopt;
}

std::string text_of(Duration duration) {
  if (duration == Duration()) return "0s";
  for (const auto& [name, size] : kTimeUnits) {
    const auto unit = static_cast<Duration::rep>(size);
    if (duration.count() % unit == 0) return fmt::format("{}{}", duration.count() / unit, name);
  }
  return fmt::format("{:.3f}s", std::chrono::duration<double>(duration).count());
}

bool Node::exists() const { return data_->kind != Kind::absent; }
bool Node::is_map() const { return data_->kind == Kind::map; }
bool Node::is_scalar() const { return data_->kind == Kind::scalar; }
const std::string& Node::key() const { return data_->key; }
const Position& Node::position() const { return data_->position; }

void Node::expected(std::string_view what) const {
  const std::string subject = key().empty() ? "the file" : key();
  fail(fmt::format("{} must be {}{}", subject, what,
                   data_->kind == Kind::scalar ? ", got '" + data_->scalar + "'" : ""));
}

std::vector<Node> Node::entries() const {
  if (data_->kind == Kind::scalar || data_->kind == Kind::list) expected("a mapping of keys to values");
  return data_->children;
}

void Node::only(std::span<const std::string_view> keys) const {
  for (const Node& entry : entries()) {
    if (std::ranges::find(keys, entry.key()) == keys.end()) {
      entry.data_->key_position.fail(fmt::format("unknown key '{}'{}", entry.key(), suggestion(entry.key(), keys)));
    }
  }
}

Node Node::operator[](std::string_view key) const {
  if (is_map()) {
    const auto found = std::ranges::find(data_->children, key, &Node::key);
    if (found != data_->children.end()) return *found;
  }
  return Node(std::make_shared<Data>(Data{.key = std::string(key), .position = position()}));
}

Node Node::required(std::string_view key) const {
  Node value = (*this)[key];
  if (!value.exists()) fail(fmt::format("the key '{}' is missing", key));
  if (value.data_->kind == Kind::null || (value.data_->kind == Kind::list && value.data_->children.empty())) {
    value.fail(fmt::format("{} must not be empty", key));
  }
  return value;
}

std::vector<Node> Node::list() const {
  if (data_->kind == Kind::scalar || is_map()) return {*this};
  return data_->children;
}

std::string Node::text() const {
  if (data_->kind != Kind::scalar) expected("a single value");
  return data_->scalar;
}

std::string Node::text(std::string_view otherwise) const { return exists() ? text() : std::string(otherwise); }

std::vector<std::string> Node::texts() const {
  // An empty list of conditions would silently mean "all".
  if (exists() && list().empty()) fail(key() + " must not be empty; leave the key out instead");
  std::vector<std::string> texts;
  for (const Node& item : list()) texts.push_back(item.text());
  return texts;
}

bool Node::boolean(bool otherwise) const {
  if (!exists()) return otherwise;
  const std::string word = folded(text());
  if (word == "true" || word == "yes" || word == "on") return true;
  if (word == "false" || word == "no" || word == "off") return false;
  expected("true or false");
}

std::size_t Node::integer(std::size_t otherwise, std::size_t min, std::size_t max) const {
  if (!exists()) return otherwise;
  const std::string digits = text();
  std::size_t number = 0;
  const auto [stop, error] = std::from_chars(digits.data(), digits.data() + digits.size(), number);
  if (error != std::errc{} || *stop != 0 || number < min || number > max)
    expected(fmt::format("a whole number from {} to {}", min, max));
  return number;
}

std::size_t Node::bytes(std::size_t otherwise, std::size_t min, std::size_t max) const {
  if (!exists()) return otherwise;
  const auto size = quantity(folded(text()), kSizeUnits);
  if (!size) expected("a size such as 64KiB or 1MiB");
  const auto whole = static_cast<std::size_t>(*size);
  if (whole < min || whole > max) expected(fmt::format("from {} to {} bytes", min, max));
  return whole;
}

Duration Node::duration(Duration otherwise, Duration min) const {
  if (!exists()) return otherwise;
  const auto length = parse_duration(text());
  if (!length) expected("a time with a unit, such as 250ms, 10s, 5m, 2h or 1d");
  if (*length < min) expected("at least " + text_of(min));
  return *length;
}

Rate Node::rate() const {
  const std::string written = folded(text());
  const std::size_t slash = std::min(written.find('/'), written.size());
  const std::string per = written.substr(std::min(slash + 1, written.size()));
  const auto count = quantity(written.substr(0, slash), kNoUnit);
  const auto period = quantity(per, kTimeUnits) ? quantity(per, kTimeUnits) : quantity('1' + per, kTimeUnits);
  if (!count || !period || *count <= 0 || *period < 1e6 || *period / *count < 1 ||
      *period / *count > kLongestDuration / 10) {
    expected("a rate such as 100/s, 5/m or 2/4s");
  }
  return {*count, Duration(static_cast<Duration::rep>(*period))};
}

File Node::file() const {
  if (!exists()) return {{}, position()};
  if (text().empty()) expected("a path");
  return {std::filesystem::path(position().file).parent_path() / text(), position()};
}

Endpoint Node::endpoint() const {
  const auto parsed = Endpoint::parse(text());
  if (!parsed) expected("a host and port such as 192.0.2.1:700 or \"[2001:db8::1]:700\"");
  return *parsed;
}

std::vector<Network> Node::networks() const {
  std::vector<Network> networks;
  const std::vector<std::string> written = texts();
  for (std::size_t i = 0; i < written.size(); ++i) {
    const auto network = Network::parse(written[i]);
    if (!network) list()[i].expected("networks such as 192.0.2.0/24 or 2001:db8::/32");
    networks.push_back(*network);
  }
  return networks;
}

std::size_t Node::choice(std::span<const std::string_view> names) const {
  const auto found = std::ranges::find(names, folded(text()), folded);
  if (found == names.end()) fail(fmt::format("unknown value '{}' for {}{}", text(), key(), suggestion(text(), names)));
  return static_cast<std::size_t>(found - names.begin());
}

}  // namespace eppgate::config
