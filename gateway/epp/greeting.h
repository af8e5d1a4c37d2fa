#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace eppgate::epp {

// What a server offers, or what a login asks for.
struct Services {
  std::vector<std::string> languages;
  std::vector<std::string> objects;
  std::vector<std::string> extensions;

  [[nodiscard]] bool offers(std::string_view uri) const;
  void keep_common(const Services& other);
  void add(const Services& other);
  void remove_uris(const std::vector<std::string>& uris);
  bool operator==(const Services&) const = default;
};

using Menu = Services;  // for filters that were written against release 1.1.0

struct Greeting {
  std::string server;
  Services services;
  std::string policy;    // the dcp element; empty if the server's is not valid
  std::string envelope;  // the namespace of its root, if it was read from a frame

  bool operator==(const Greeting&) const = default;
};

// Leaves out whatever would make a greeting of our own invalid.
std::optional<Greeting> read_greeting(std::string_view frame);

// A greeting that lacks only its date.
class GreetingTemplate {
 public:
  GreetingTemplate(const Greeting& greeting, std::string_view envelope);

  void write(std::string& out, std::chrono::system_clock::time_point now) const;
  [[nodiscard]] const Services& services() const { return services_; }

 private:
  Services services_;
  std::string before_date_;
  std::string after_date_;
};

}  // namespace eppgate::epp
