#pragma once

// One function a subcommand. Each returns the exit code, or throws std::runtime_error, which means 1.

#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

namespace eppgate::cli {

inline constexpr int kUsageError = 2;

// An option's value is wrong in itself; the exit code is kUsageError.
struct UsageError : std::runtime_error {
  using runtime_error::runtime_error;
};

int serve(const std::string& configuration, std::vector<std::string> command_line);
int check(const std::string& configuration);
int init(const std::string& folder);
int demo(bool keep_serving);

struct CertOptions {
  std::string file;
  std::string configuration;
};
int cert(const CertOptions& options);

struct ValidateOptions {
  std::vector<std::string> files;
  std::vector<std::string> schemas;
  std::string envelope;
  bool strict = false;
};
int validate(const ValidateOptions& options);

struct ExplainOptions {
  std::string configuration;
  std::string registrar;
  std::string listener;
  std::string frame;
};
int explain(const ExplainOptions& options);

struct SendOptions {
  std::string server;
  std::string ca;
  std::string certificate;
  std::string key;
  std::string server_name;
  std::string wait = "0s";
  bool plain = false;
  bool raw = false;
  std::string id;
  std::string password_file;
  std::vector<std::string> files;
};
int send(const SendOptions& options);

struct CtlOptions {
  std::string configuration;
  std::string socket = "/run/eppgate/eppgate.sock";
  std::vector<std::string> words;
  bool json = false;
};
int ctl(const CtlOptions& options);

struct ReportOptions {
  std::optional<std::string> tld;
  std::optional<std::string> month;
  std::vector<std::string> pools;
  bool only_unseen = false;
  bool by_registrar = false;
  std::vector<std::string> files;
};
int report_activity(const ReportOptions& options);
int report_sla(const ReportOptions& options);

struct SandboxOptions {
  std::vector<std::string> addresses{"127.0.0.1:7001", "127.0.0.1:7002"};
  std::vector<std::string> accounts;
  std::string certificate;
  std::string key;
  std::string client_ca;
};
int sandbox(const SandboxOptions& options);

}  // namespace eppgate::cli
