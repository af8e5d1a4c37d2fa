#include "gateway/epp/recogniser.h"

#include <algorithm>
#include <span>
#include <utility>

namespace eppgate::epp {
namespace {

// In any letter case, since a lax registry may match it that way.
bool names_another_verb(std::string_view word, std::string_view own_verb) {
  const auto verbs = std::span(kVerbNames).first(static_cast<std::size_t>(Verb::extension));
  return std::ranges::any_of(
      verbs, [&](std::string_view verb) { return verb != own_verb && xml::equal_ignoring_case(verb, word); });
}

}  // namespace

bool is_valid_transaction_id(std::string_view id) {
  const std::size_t length = id.size() >= 12 && id.size() <= 64 ? id.size() : xml::count_code_points(id);
  return length >= 3 && length <= 64;
}

void Recogniser::reset(const xml::Scanner& scanner, std::string_view document, std::string_view envelope,
                       Command& command) {
  scanner_ = &scanner;
  document_ = document;
  envelope_ = envelope;
  command_ = &command;
  decoded_.clear();
  objection_.code = Code::none;
  key_name_ = {};
  transaction_ = sub_product_ = {};
  verb_offset_ = unknown_verb_offset_ = 0;
  has_extensions_ = object_agrees_ = from_server_ = false;

  command.bytes = document;
  command.verb = Verb::unknown;
  command.kind = Class::transform;
  command.object = Object::none;
  command.object_uri = command.operation = command.message_id = command.raw_message_id = {};
  command.sub_product = command.transaction = command.extension_list = {};
  command.only_keys = true;
  command.keys.clear();
  command.extensions.clear();
}

void Recogniser::start() {
  const std::size_t depth = scanner_->depth();
  Level& level = levels_[depth] = {};
  if (depth > 1) {
    level.role = role_under(levels_[depth - 1], level);
    levels_[depth - 1].has_children = true;
  } else if (name().local == "epp" && xml::same(name().uri, envelope_)) {
    level.role = Role::root;
  } else {
    object_to("the root element must be epp in the namespace " + std::string(envelope_));
  }
}

inline Recogniser::Role Recogniser::role_under(Level& parent, Level& level) {
  switch (parent.role) {
    case Role::ignored:
      return Role::ignored;
    case Role::detail:
    case Role::extension:
      return command_->verb == Verb::extension ? in_protocol_extension(parent, level) : in_detail(parent);
    case Role::root:
      return in_root(parent);
    case Role::command:
      return in_command(level);
    case Role::verb:
      return start_object(parent);
    case Role::object:
    case Role::key_holder:
    case Role::key_group:
      return in_object(parent);
    case Role::extensions:
      return start_extension();
    case Role::namestore:
      return name().local == "subProduct" ? capture(sub_product_, level) : Role::ignored;
    case Role::field:
    case Role::key:
      return object_to(std::string(scanner_->path()[scanner_->depth() - 2].name.qualified) + " must not hold elements");
    default:
      return in_login(parent.role, level);
  }
}

Recogniser::Role Recogniser::in_root(const Level& parent) {
  if (parent.has_children) {
    from_server_ = false;
    return object_to("epp must hold exactly one element");
  }
  const std::string_view local = in_envelope() ? name().local : "";
  if (local == "command") return Role::command;
  if (local == "hello" || local == "extension") {
    command_->verb = local == "hello" ? Verb::hello : Verb::extension;
    verb_offset_ = scanner_->element().begin;
    return local == "hello" ? Role::ignored : Role::extensions;
  }
  from_server_ = local == "response" || local == "greeting";
  return object_to("a client may send only hello, command or a protocol extension");
}

// Names count in any namespace here and below, since a lax registry may match them that way.
Recogniser::Role Recogniser::in_command(Level& level) {
  if (name().local == "clTRID") return capture(transaction_, level);
  if (name().local != "extension") return start_verb();
  return std::exchange(has_extensions_, true) ? object_to("a command has at most one extension element")
                                              : Role::extensions;
}

Recogniser::Role Recogniser::start_verb() {
  if (verb_offset_ != 0) {
    unknown_verb_offset_ = 0;
    return object_to(std::string(name().qualified) +
                     " is not allowed here; a command has one verb, then extension and clTRID");
  }
  verb_offset_ = scanner_->element().begin;
  const Verb verb = verb_named(name().local);
  if (verb == Verb::unknown) {
    unknown_verb_offset_ = verb_offset_;
    return Role::detail;
  }
  if (!in_envelope())
    return object_to(std::string(name().qualified) + " must be in the namespace " + std::string(envelope_));
  command_->verb = verb;
  for (const xml::Attribute& attribute : scanner_->attributes()) {
    const bool is_operation = attribute.name.local == "op";
    if (!is_operation && attribute.name.local != "msgID") continue;
    if (!attribute.name.uri.empty()) return object_to("the attributes op and msgID take no prefix");
    (is_operation ? command_->operation : command_->message_id) = decoded(attribute.value);
    if (!is_operation) command_->raw_message_id = attribute.value.raw;
  }
  if (verb != Verb::login) return takes_object(verb) ? Role::verb : Role::ignored;
  Login& login = command_->login;
  login.id = login.password = login.new_password = login.version = login.language = {};
  secured_password_ = secured_new_password_ = {};
  login.objects.clear();
  login.extensions.clear();
  login.extension_list = {};
  return Role::login;
}

Recogniser::Role Recogniser::start_object(const Level& parent) {
  const std::string_view verb = name_of(command_->verb);
  if (parent.has_children) return object_to(std::string(verb) + " must hold exactly one object element");
  command_->object_uri = name().uri;
  command_->object = object_of(name().uri);
  object_agrees_ =
      xml::same(name().local, verb) || (command_->object == Object::idn && verb == "info" && name().local == "varInfo");
  // Registries use words of their own, such as Nominet's <update><release> and .fi's <renew><domain:autorenew>.
  if (!object_agrees_ && names_another_verb(name().local, verb)) {
    return object_to("the verb is " + std::string(verb) + ", but the object element is " +
                     std::string(name().qualified));
  }
  if (command_->object != Object::other) key_name_ = has_dns_names(command_->object) ? "name" : "id";
  return Role::object;
}

inline Recogniser::Role Recogniser::in_object(Level& parent) {
  const std::string_view local = name().local;
  const bool is_check = command_->verb == Verb::check;
  if (key_name_.empty() && !parent.has_children && (local == "name" || local == "id")) key_name_ = local;
  // The IDN mapping keeps its key in or below <primary>, or in a nested domain:create.
  const bool is_idn = command_->object == Object::idn && parent.role == Role::object;
  if (is_idn && local == "create") return Role::key_holder;
  if (is_idn && local == "primary" && is_check) return Role::key_group;
  if (!xml::same(local, key_name_) && !(is_idn && local == "primary")) {
    if (parent.role == Role::object) command_->only_keys = false;
    return in_detail(parent);
  }
  if (!is_check && !command_->keys.empty()) return object_to("only a check may name more than one object");
  if (parent.role == Role::key_group && parent.has_children) return object_to("primary must start with its one name");
  return Role::key;
}

inline Recogniser::Role Recogniser::in_detail(Level& parent) {
  const std::string_view local = name().local;
  if ((local == "pw" && std::exchange(parent.has_password, true)) ||
      (local == "authInfo" && std::exchange(parent.has_auth_info, true))) {
    return object_to(std::string(name().qualified) + " appears twice");
  }
  return Role::detail;
}

// .dk and .no put whole commands here. The clTRID that comes last is the command's own, as in any other.
Recogniser::Role Recogniser::in_protocol_extension(Level& parent, Level& level) {
  if (name().local != "clTRID") return in_detail(parent);
  level.field = &transaction_;
  return Role::field;
}

Recogniser::Role Recogniser::in_login(Role parent, Level& level) {
  Login& login = command_->login;
  const std::string_view local = name().local;
  const bool secured = parent == Role::login_security;
  if (local == "pw") return capture(secured ? secured_password_ : login.password, level);
  if (local == "newPW") return capture(secured ? secured_new_password_ : login.new_password, level);
  if (local == "clID") return capture(login.id, level);
  if (parent == Role::login && local == "options") return Role::options;
  if (parent == Role::login && local == "svcs") return Role::services;
  if (parent == Role::options && local == "version") return capture(login.version, level);
  if (parent == Role::options && local == "lang") return capture(login.language, level);
  if (parent == Role::services && local == "objURI") return capture(login.objects.emplace_back(), level);
  if (parent == Role::service_list && local == "extURI") return capture(login.extensions.emplace_back(), level);
  if (parent == Role::services && local == "svcExtension") {
    return login.extension_list.empty() ? Role::service_list : object_to("svcExtension appears twice");
  }
  return Role::options;  // keeps watching for credentials
}

Recogniser::Role Recogniser::start_extension() {
  if (command_->verb == Verb::login && name().uri == kLoginSecUri) return Role::login_security;
  return name().uri == kNamestoreUri ? Role::namestore : Role::extension;
}

Recogniser::Role Recogniser::capture(Field& field, Level& level) {
  if (field.present()) return object_to(std::string(name().qualified) + " appears twice");
  level.field = &field;
  return Role::field;
}

void Recogniser::finish(const Level& level) {
  const xml::Element& current = scanner_->element();
  const std::string_view element(document_.data() + current.begin, scanner_->offset() - current.begin);
  switch (level.role) {
    case Role::field:
      *level.field = {decoded(scanner_->text()), element, scanner_->text().raw};
      break;
    case Role::key:
      command_->keys.push_back({decoded(scanner_->text()), element, scanner_->text().raw});
      break;
    case Role::extensions:
      command_->extension_list = element;
      break;
    case Role::service_list:
      command_->login.extension_list = element;
      break;
    case Role::key_group:
      if (!command_->keys.empty() && command_->keys.back().element.data() > element.data()) {
        command_->keys.back().element = element;
      } else {
        command_->only_keys = false;
      }
      break;
    default:
      command_->extensions.push_back({current.name.uri, current.name.local, element});
  }
}

void Recogniser::done() {
  Command& command = *command_;
  if (is_valid_transaction_id(transaction_.value)) command.transaction = transaction_.value;
  command.sub_product = sub_product_.value;
  if (objection_.code != Code::none) return;
  if (verb_offset_ == 0) {
    objection_ = {Code::syntax_error, 0, "the frame holds no hello, command verb or protocol extension"};
  } else if (takes_object(command.verb) && command.object == Object::none) {
    objection_ = {Code::parameter_missing, verb_offset_,
                  std::string(name_of(command.verb)) + " needs an object element"};
  } else if (command.verb == Verb::login) {
    finish_login();
  } else if (command.verb == Verb::hello || command.verb == Verb::logout) {
    command.kind = Class::session;
  } else if (command.verb == Verb::poll
                 ? command.operation == "req"
                 : object_agrees_ && (command.verb == Verb::check || command.verb == Verb::info ||
                                      (command.verb == Verb::transfer && command.operation == "query"))) {
    command.kind = Class::query;
  }
}

void Recogniser::finish_login() {
  Login& login = command_->login;
  if (!login.id.present() || !login.password.present()) {
    objection_ = {Code::parameter_missing, verb_offset_, login.id.present() ? "login needs pw" : "login needs clID"};
    return;
  }
  resolve_password(login.password, secured_password_, "pw");
  resolve_password(login.new_password, secured_new_password_, "newPW");
  if (!login.new_password.present()) command_->kind = Class::session;
}

void Recogniser::resolve_password(Field& core, const Field& secured, std::string_view name) {
  const bool marked = core.value == kLoginSecMarker;
  if (marked && secured.present()) {
    core = secured;
  } else if (marked) {
    objection_ = {Code::parameter_missing, verb_offset_,
                  std::string(name) + " points to the loginSec extension, which lacks it"};
  } else if (secured.present()) {
    objection_ = {
        Code::syntax_error, verb_offset_,
        "with loginSec:" + std::string(name) + ", the core element must hold " + std::string(kLoginSecMarker)};
  }
}

inline std::string_view Recogniser::decoded(const xml::Text& text) {
  if (text.literal && !text.spaced) return text.raw;
  decoded_.reserve(document_.size());  // decoding only shrinks, so earlier views stay valid
  const std::size_t from = decoded_.size();
  xml::append_value(decoded_, text, xml::Spacing::collapse);
  return std::string_view(decoded_).substr(from);
}

Recogniser::Role Recogniser::object_to(std::string message, Code code) {
  if (objection_.code == Code::none) objection_ = {code, scanner_->element().begin, std::move(message)};
  return Role::ignored;
}

}  // namespace eppgate::epp
