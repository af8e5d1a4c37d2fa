#pragma once

// The sandbox's state. It is a toy for trying things out, not a registry: nothing is saved, billed or published.

#include <algorithm>
#include <deque>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "gateway/epp/result.h"
#include "gateway/epp/time.h"
#include "gateway/xml/tree.h"
#include "gateway/xml/writer.h"

namespace eppgate::sandbox {

using epp::Code;
using epp::Timestamp;

// Thrown to fail a command. Every command works on copies until it can no longer fail.
struct Refused {
  Code code;
  std::string reason;
};

struct Transfer {
  std::string status;
  std::string requester;
  std::string actor;
  Timestamp requested;
  Timestamp acted;
  std::optional<Timestamp> expires;
};

// What domains, hosts and contacts have in common.
struct Object {
  std::string key;
  std::string roid;
  std::string sponsor;
  std::string creator;
  std::string updater;
  Timestamp created;
  std::optional<Timestamp> updated;
  std::optional<Timestamp> transferred;
  std::optional<Timestamp> expires;
  std::string password;
  std::map<std::string, std::string> statuses;  // those that a client set, with their reasons
  std::optional<Transfer> transfer;

  [[nodiscard]] bool is_being_transferred() const { return transfer && transfer->status == "pending"; }
};

struct Contact : Object {
  std::map<std::string, xml::Node> details;  // by element name; postal info by its type
};

struct Host : Object {
  std::set<std::pair<std::string, std::string>> addresses;  // version and address
};

struct Variant {
  std::string reservation;  // nRV, rRV or aZV
  std::string zone;         // N, S or A
  bool listed = true;
  bool active = false;
  std::set<std::string> name_servers;
};

// RFC 5910.
struct Delegation {
  std::string signature_life;
  std::vector<xml::Node> keys;  // all dsData, or all keyData
};

struct Domain : Object {
  std::string registrant;
  std::set<std::pair<std::string, std::string>> contacts;  // role and id
  std::set<std::string> name_servers;
  std::vector<xml::Node> records;
  std::map<std::string, Variant> variants;
  Delegation delegation;
  bool awaits_report = false;  // on its restore

  [[nodiscard]] bool uses_contact(const std::string& id) const {
    return registrant == id || std::ranges::any_of(contacts, [&](const auto& contact) { return contact.second == id; });
  }
};

struct Message {
  std::uint64_t id = 0;
  Timestamp queued;
  std::string text;
  std::string data;
};

struct Store {
  std::map<std::string, std::string> passwords;
  bool open_to_all = true;  // a new clID's first password becomes its own
  std::map<std::string, Contact> contacts;
  std::map<std::string, Host> hosts;
  std::map<std::string, Domain> domains;
  std::map<std::string, Domain> deleted_domains;  // their names are free, but until one is taken it can be restored
  std::map<std::string, std::deque<Message>> messages;
  std::uint64_t serial = 0;
};

// One object command, and its answer.
struct Request {
  Store& store;
  const std::string& registrar;
  Timestamp now;
  const xml::Node& verb;
  const xml::Node& object;
  const xml::Node& extensions;

  Code code = Code::ok;
  std::string data;
  std::string extension_data;

  // The command's extension in that namespace, or an empty node.
  [[nodiscard]] const xml::Node& extension(std::string_view uri) const {
    const auto found = std::ranges::find(extensions.children, uri, &xml::Node::uri);
    return found == extensions.children.end() ? extensions[""] : *found;
  }
};

void serve_contact(Request& request);
void serve_host(Request& request);
void serve_domain(Request& request);
void serve_idn(Request& request);

}  // namespace eppgate::sandbox
