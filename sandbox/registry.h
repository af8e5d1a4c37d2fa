#pragma once

#include <memory>
#include <string>

#include "gateway/core/scheduler.h"
#include "gateway/epp/command_reader.h"
#include "gateway/epp/greeting.h"
#include "gateway/epp/responder.h"
#include "sandbox/store.h"

namespace eppgate::sandbox {

// Answers frames from one store, for any number of sessions on one thread.
class Registry {
 public:
  // With no `accounts`, any clID may log in, and the first password that it uses becomes its own.
  explicit Registry(std::map<std::string, std::string> accounts = {});

  [[nodiscard]] std::string greeting(core::WallTime now) const;
  // `registrar` is the session's state: empty until it has logged in.
  std::string answer(std::string_view frame, std::string& registrar, core::WallTime now);

 private:
  void log_in(const epp::Login& login, std::string& registrar);
  std::string poll(const epp::Command& command, const std::string& registrar);
  std::string serve_object(const epp::Command& command, const std::string& registrar, core::WallTime now);
  std::string write(epp::Reply reply);

  Store store_;
  std::shared_ptr<const schema::Grammar> grammar_;
  epp::GreetingTemplate greeting_;
  epp::CommandReader reader_;
  epp::Responder responder_{"sandbox"};
};

}  // namespace eppgate::sandbox
