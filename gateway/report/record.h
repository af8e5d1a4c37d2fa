#pragma once

#include <optional>
#include <string>
#include <vector>

#include "gateway/epp/names.h"
#include "gateway/epp/time.h"

namespace eppgate::report {

// What the reports need of an audit record of the type "result". Its views last until the next is read.
struct Record {
  epp::Timestamp time;
  std::string_view registrar;
  epp::Verb verb = epp::Verb::unknown;
  epp::Object object = epp::Object::none;
  std::string_view operation;
  std::string_view restore;  // of every domain update, except from release 1.0.0
  std::vector<std::string_view> names;
  std::vector<std::string_view> tlds;
  bool has_tlds = false;    // beside masked names, except from release 1.0.0
  bool is_unknown = false;  // its outcome
  int code = 0;
  std::vector<std::string_view> backends;
  std::string_view merged_transaction;
  std::uint64_t microseconds = 0;

  [[nodiscard]] bool is_of_domain() const { return object == epp::Object::domain || object == epp::Object::idn; }
};

}  // namespace eppgate::report
