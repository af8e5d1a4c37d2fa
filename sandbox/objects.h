#pragma once

// What the object mappings do alike.

#include <functional>

#include "sandbox/store.h"

namespace eppgate::sandbox {

// Writes one mapping's elements with its usual prefix, leaving out those without a value.
class Data {
 public:
  Data(std::string& out, std::string_view uri, std::string_view root);
  Data(const Data&) = delete;
  Data& operator=(const Data&) = delete;
  ~Data() { writer_.close(); }

  Data& add(std::string_view name, std::string_view text, xml::Writer::Attributes attributes = {});
  Data& add(std::string_view name, std::optional<Timestamp> time) {
    return time ? add(name, epp::format_time(*time)) : *this;
  }
  Data& open(std::string_view name, xml::Writer::Attributes attributes = {});
  Data& close();
  Data& copy(const xml::Node& node);
  xml::Writer& writer() { return writer_; }

 private:
  xml::Writer writer_;
  std::string prefix_;
};

// A host name of two labels or more.
bool is_full_name(const std::string& canonical);
// A year if `period` is absent.
int months_in(const xml::Node& period);
// Canonical. Refuses what is not a host name.
std::string name_in(const xml::Node& node);

template <class Kind>
Kind& find(std::map<std::string, Kind>& objects, const std::string& key) {
  const auto found = objects.find(key);
  if (found == objects.end()) throw Refused{Code::does_not_exist, key + " does not exist"};
  return found->second;
}

// `obstacle` says why a key is not available, or nothing.
void answer_check(Request& request, const std::function<std::string(const std::string& key)>& obstacle);
void begin_life(Object& object, Request& request, std::string key);
// Refuses anyone but the sponsor, and an object whose statuses forbid `action`, such as Delete.
void authorise(const Object& object, const Request& request, const std::string& action);
// Checks the authInfo that the command may carry, and says whether it did.
bool proves_auth_info(const Object& object, const Request& request);
std::string password_in(const xml::Node& auth_info);
// Authorises an update, and applies its statuses, authInfo and stamp.
void begin_update(Object& object, const Request& request);
void add_statuses(Data& data, const Object& object, std::string_view extra);
void add_history(Data& data, const Object& object, const Request& request);
// `expires` is the new expiry that a transfer request would bring.
void serve_transfer(Object& object, Request& request, std::optional<Timestamp> expires = {});

// In dnssec.cc.
void change_delegation(Delegation& delegation, const xml::Node& extension);
void show_delegation(const Delegation& delegation, std::string& out);

// In fees.cc. Both do nothing for a command without the fee extension.
void quote_fees(Request& request);
void charge_fee(Request& request, const std::string& action);

// In domains.cc and idn.cc.
Domain new_domain(Request& request, const xml::Node& create);
void add_creation_data(std::string& out, const Domain& domain);
std::map<std::string, Variant> variants_of(const std::string& name);
// Why a domain of this name cannot be created, or nothing.
std::string obstacle_to(const Store& store, const std::string& name);

}  // namespace eppgate::sandbox
