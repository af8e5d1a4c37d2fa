#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>

#include "gateway/epp/command.h"
#include "gateway/epp/result.h"
#include "gateway/xml/scanner.h"

namespace eppgate::epp {

// Follows a scanner's events to fill a Command, and objects to any command that a registry could read in
// another way than we do. It needs no grammar, so it works alike in every validation mode.
class Recogniser {
 public:
  struct Ambiguity {
    Code code = Code::none;
    std::size_t offset = 0;
    std::string message;
  };

  // `envelope` is the namespace that the root must have.
  void reset(const xml::Scanner& scanner, std::string_view document, std::string_view envelope, Command& command);
  void start();
  void end() {
    if (Level& level = levels_[scanner_->depth()]; level.role >= Role::field) finish(level);
  }
  void done();

  [[nodiscard]] const Ambiguity& objection() const { return objection_; }
  [[nodiscard]] bool is_from_server() const { return from_server_; }
  // Where a verb that EPP lacks stands, or 0.
  [[nodiscard]] std::size_t unknown_verb_offset() const { return unknown_verb_offset_; }

 private:
  // Those from `field` on have work to do at their end tag.
  enum class Role : std::uint8_t {
    ignored,
    detail,
    root,
    command,
    verb,
    login,
    options,
    services,
    object,
    key_holder,
    field,
    key,
    extensions,
    service_list,
    key_group,
    extension,
    login_security,
    namestore,
  };

  struct Level {
    Role role = Role::ignored;
    bool has_children = false;
    bool has_auth_info = false;
    bool has_password = false;
    Field* field = nullptr;
  };

  Role role_under(Level& parent, Level& level);
  Role in_root(const Level& parent);
  Role in_command(Level& level);
  Role start_verb();
  Role start_object(const Level& parent);
  Role in_object(Level& parent);
  Role in_detail(Level& parent);
  Role in_protocol_extension(Level& parent, Level& level);
  Role in_login(Role parent, Level& level);
  Role start_extension();
  Role capture(Field& field, Level& level);
  void finish(const Level& level);
  void finish_login();
  void resolve_password(Field& core, const Field& secured, std::string_view name);
  std::string_view decoded(const xml::Text& text);
  Role object_to(std::string message, Code code = Code::syntax_error);
  [[nodiscard]] const xml::Name& name() const { return scanner_->element().name; }
  [[nodiscard]] bool in_envelope() const {
    return name().ns == scanner_->path()[0].name.ns &&
           (name().ns != xml::kUnlistedNamespace || name().uri == envelope_);
  }

  const xml::Scanner* scanner_ = nullptr;
  std::string_view document_;
  std::string_view envelope_;
  Command* command_ = nullptr;
  std::array<Level, xml::kMaxDepth + 1> levels_;  // by depth
  std::string decoded_;
  Ambiguity objection_;
  std::string_view key_name_;
  Field transaction_;
  Field sub_product_;
  Field secured_password_;
  Field secured_new_password_;
  std::size_t verb_offset_ = 0;
  std::size_t unknown_verb_offset_ = 0;
  bool has_extensions_ = false;
  bool object_agrees_ = false;
  bool from_server_ = false;
};

// Whether a registry would take this as a clTRID or svTRID.
bool is_valid_transaction_id(std::string_view id);

}  // namespace eppgate::epp
