#pragma once

#include <string_view>
#include <vector>

#include "gateway/epp/names.h"

namespace eppgate::epp {

// An element's decoded text, with blank space collapsed, and where the element stands in the command.
struct Field {
  std::string_view value;
  std::string_view element;  // from its start tag to its end tag; empty if it is absent
  std::string_view inner;    // between the tags

  [[nodiscard]] bool present() const { return !element.empty(); }
};

struct Extension {
  std::string_view uri;
  std::string_view name;
  std::string_view element;
};

struct Login {
  Field id;
  Field password;      // from loginSec if the core element points there
  Field new_password;  // likewise
  Field version;
  Field language;
  std::vector<Field> objects;
  std::vector<Field> extensions;
  std::string_view extension_list;  // the svcExtension element
};

// Views into a frame and its reader, valid until that reader's next read.
struct Command {
  std::string_view bytes;  // UTF-8, as it would be forwarded
  Verb verb = Verb::unknown;
  Class kind = Class::transform;
  Object object = Object::none;
  std::string_view object_uri;
  std::string_view operation;       // of a transfer or poll
  std::string_view message_id;      // of a poll
  std::string_view raw_message_id;  // between its quotes
  std::string_view sub_product;     // of Verisign's namestoreExt
  std::string_view transaction;     // the clTRID, if there is a valid one
  bool only_keys = true;            // the object element holds nothing else
  std::vector<Field> keys;
  std::vector<Extension> extensions;
  std::string_view extension_list;  // the element around them
  Login login;
};

}  // namespace eppgate::epp
