#include "gateway/epp/result.h"

namespace eppgate::epp {

std::string_view message_of(Code code) {
  switch (code) {
    case Code::none:
      break;
    case Code::ok:
      return "Command completed successfully";
    case Code::pending:
      return "Command completed successfully; action pending";
    case Code::no_messages:
      return "Command completed successfully; no messages";
    case Code::message:
      return "Command completed successfully; ack to dequeue";
    case Code::goodbye:
      return "Command completed successfully; ending session";
    case Code::unknown_command:
      return "Unknown command";
    case Code::syntax_error:
      return "Command syntax error";
    case Code::use_error:
      return "Command use error";
    case Code::parameter_missing:
      return "Required parameter missing";
    case Code::range_error:
      return "Parameter value range error";
    case Code::value_syntax_error:
      return "Parameter value syntax error";
    case Code::unimplemented_version:
      return "Unimplemented protocol version";
    case Code::unimplemented_command:
      return "Unimplemented command";
    case Code::unimplemented_option:
      return "Unimplemented option";
    case Code::unimplemented_extension:
      return "Unimplemented extension";
    case Code::billing_failure:
      return "Billing failure";
    case Code::not_renewable:
      return "Object is not eligible for renewal";
    case Code::not_transferable:
      return "Object is not eligible for transfer";
    case Code::authentication_error:
      return "Authentication error";
    case Code::authorization_error:
      return "Authorization error";
    case Code::invalid_auth_info:
      return "Invalid authorization information";
    case Code::pending_transfer:
      return "Object pending transfer";
    case Code::not_pending_transfer:
      return "Object not pending transfer";
    case Code::exists:
      return "Object exists";
    case Code::does_not_exist:
      return "Object does not exist";
    case Code::status_prohibits:
      return "Object status prohibits operation";
    case Code::association_prohibits:
      return "Object association prohibits operation";
    case Code::policy_error:
      return "Parameter value policy error";
    case Code::unimplemented_object:
      return "Unimplemented object service";
    case Code::data_policy_violation:
      return "Data management policy violation";
    case Code::failed:
      return "Command failed";
    case Code::failed_closing:
      return "Command failed; server closing connection";
    case Code::authentication_closing:
      return "Authentication error; server closing connection";
    case Code::session_limit:
      return "Session limit exceeded; server closing connection";
  }
  return {};
}

}  // namespace eppgate::epp
