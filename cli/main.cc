#include <csignal>
#include <cstdio>

#include <CLI/CLI.hpp>

#include "cli/commands.h"

namespace {

using namespace eppgate;  // NOLINT(google-build-using-namespace)

constexpr const char* kCtlVerbs = R"(Verbs:
  status                  the process at a glance
  sessions [REGISTRAR]    open sessions
  backends                health and load of every backend
  history [SUBJECT]       recent logins, refusals and ended sessions of a registrar, address or network
  quota SUBJECT           what a registrar, group or address has used of each limit
  quota LIMIT             whom a limit or another filter hits most, in shadow too
  blocked                 who is blocked or locked out, and until when
  unblock SUBJECT         lift its blocks and login locks
  reset SUBJECT [LIMIT]   forget what it has used of one limit, or of all
  kick ID|registrar=ID    end one session, or all of a registrar's
  drain BACKEND           move sessions off a backend, given as ADDRESS or POOL/ADDRESS
  pause POOL [TIME]       hold a pool's commands, for at most TIME (30s)
  resume BACKEND|POOL     end a drain or a pause
  mirror [clear]          where mirrors answer otherwise than their primaries, and how fast; or forget that
  follow REGISTRAR        print its traffic as it happens, masked
  reload                  apply the configuration, all of it or none
  upgrade                 start the program afresh, and hand it the listening sockets
  reopen                  reopen the audit log)";

void add_configuration(CLI::App* command, std::string& file) {
  command->add_option("-c,--config", file, "Configuration file")->required()->type_name("FILE");
}

void add_gateway_commands(CLI::App& app, int& status, const std::vector<std::string>& command_line) {
  const auto file = std::make_shared<std::string>();
  CLI::App* serve = app.add_subcommand("serve", "Run the gateway in the foreground");
  add_configuration(serve, *file);
  serve->callback([&status, file, command_line] { status = cli::serve(*file, command_line); });

  CLI::App* check = app.add_subcommand("check", "Check a configuration, its certificates and its schemas");
  add_configuration(check, *file);
  check->callback([&status, file] { status = cli::check(*file); });

  const auto cert = std::make_shared<cli::CertOptions>();
  CLI::App* describe =
      app.add_subcommand("cert", "Describe a registrar's certificate, and say as whom it could log in");
  describe->add_option("file", cert->file, "The certificate, with its chain if it has one")
      ->required()
      ->type_name("FILE");
  describe->add_option("-c,--config", cert->configuration, "The configuration to hold it against")->type_name("FILE");
  describe->callback([&status, cert] { status = cli::cert(*cert); });

  const auto ctl = std::make_shared<cli::CtlOptions>();
  CLI::App* command = app.add_subcommand("ctl", "Talk to a running gateway")->footer(kCtlVerbs);
  CLI::Option* socket = command->add_option("--socket", ctl->socket, "The gateway's admin.socket")
                            ->type_name("PATH")
                            ->capture_default_str();
  command->add_option("-c,--config", ctl->configuration, "Take the socket from this configuration")
      ->type_name("FILE")
      ->excludes(socket);
  command->add_flag("--json", ctl->json, "Print JSON, not tables");
  command->add_option("verb", ctl->words, "The verb and its arguments")->required();
  command->callback([&status, ctl] { status = cli::ctl(*ctl); });
}

void add_frame_commands(CLI::App& app, int& status) {
  const auto validate = std::make_shared<cli::ValidateOptions>();
  CLI::App* command = app.add_subcommand("validate", "Validate EPP frames in files");
  command->add_option("--schemas", validate->schemas, "A folder of XSD files; may be repeated")
      ->type_name("DIR")
      ->allow_extra_args(false);
  command->add_option("--envelope", validate->envelope, "The namespace of the root, if it is not EPP's or a loaded one")
      ->type_name("URI");
  command->add_flag("--strict", validate->strict, "Refuse namespaces that have no grammar");
  command->add_option("files", validate->files, "Frames, without their length")->required()->type_name("FILE");
  command->callback([&status, validate] { status = cli::validate(*validate); });

  const auto explain = std::make_shared<cli::ExplainOptions>();
  command = app.add_subcommand("explain", "Show what a configuration would do to a frame");
  add_configuration(command, explain->configuration);
  command->add_option("--registrar", explain->registrar, "Who sends it")->required()->type_name("ID");
  command->add_option("--listener", explain->listener, "Where it arrives; the first by default")->type_name("NAME");
  command->add_option("frame", explain->frame, "The frame")->required()->type_name("FILE");
  command->callback([&status, explain] { status = cli::explain(*explain); });

  const auto send = std::make_shared<cli::SendOptions>();
  command = app.add_subcommand("send", "Connect, log in, send frames from files and print the replies");
  command->add_option("--server", send->server, "Where to connect; the port is 700 by default")
      ->required()
      ->type_name("HOST[:PORT]");
  command->add_option("--wait", send->wait, "Keep trying to connect for this long, such as 10s")->type_name("TIME");
  command->add_flag("--raw", send->raw, "Print replies as they came, and no timing");
  CLI::Option* plain = command->add_flag("--plain", send->plain, "Do not use TLS");
  command->add_option("--ca", send->ca, "The server's CA; the system's by default")->type_name("FILE")->excludes(plain);
  CLI::Option* certificate = command->add_option("--certificate", send->certificate, "The client certificate")
                                 ->type_name("FILE")
                                 ->excludes(plain);
  certificate->needs(command->add_option("--key", send->key, "Its key")->type_name("FILE")->needs(certificate));
  command->add_option("--server-name", send->server_name, "The name in the server's certificate, if it is not HOST")
      ->type_name("NAME");
  CLI::Option* id =
      command->add_option("--id", send->id, "The clID to log in with; without it, only the files are sent")
          ->type_name("ID");
  command->add_option("--password-file", send->password_file, "Holds the password; otherwise EPPGATE_PASSWORD does")
      ->type_name("FILE")
      ->needs(id);
  command
      ->add_option("files", send->files,
                   "Frames, without their length; - is standard input. With none, XML on standard input is sent, or "
                   "else the greeting is printed")
      ->type_name("FILE");
  command->callback([&status, send] { status = cli::send(*send); });
}

void add_report_commands(CLI::App& app, int& status) {
  const auto options = std::make_shared<cli::ReportOptions>();
  CLI::App* report =
      app.add_subcommand("report", "Make ICANN's figures from audit logs, as CSV")->require_subcommand(1);
  CLI::App* activity = report->add_subcommand("activity", "The srs-* columns of the monthly activity report");
  CLI::App* sla = report->add_subcommand("sla", "Each class of command against ICANN's service levels");
  for (CLI::App* command : {activity, sla}) {
    command->add_option("--tld", options->tld, "Leave out the commands for other TLDs' domains")
        ->type_name("TLD")
        ->required(command == activity);
    command->add_option("--month", options->month, "The month, in UTC")
        ->type_name("YYYY-MM")
        ->required(command == activity);
    command
        ->add_option("--pool", options->pools, "Leave out the commands that went only to other pools; may be repeated")
        ->type_name("NAME")
        ->allow_extra_args(false);
    command->add_flag("--by-registrar", options->by_registrar, "Give each registrar its own rows");
    command->add_option("files", options->files, "Audit logs, plain or gzipped; - is standard input")
        ->required()
        ->type_name("FILE");
  }
  activity->add_flag("--unseen", options->only_unseen,
                     "Count only what the registry never saw, since it was refused or merged");
  activity->callback([&status, options] { status = cli::report_activity(*options); });
  sla->callback([&status, options] { status = cli::report_sla(*options); });
}

void add_trial_commands(CLI::App& app, int& status) {
  const auto folder = std::make_shared<std::string>();
  CLI::App* command = app.add_subcommand("init", "Write a starter configuration with test certificates");
  command->add_option("folder", *folder, "Where to write them")->required()->type_name("DIR");
  command->callback([&status, folder] { status = cli::init(*folder); });

  const auto sandbox = std::make_shared<cli::SandboxOptions>();
  command = app.add_subcommand("sandbox", "Run a small in-memory registry; not for production");
  command->add_option("--listen", sandbox->addresses, "May be repeated; all share one store")
      ->type_name("ADDRESS:PORT")
      ->capture_default_str();
  command
      ->add_option("--account", sandbox->accounts,
                   "May be repeated; with none, a clID's first password becomes its own")
      ->type_name("ID:PASSWORD");
  CLI::Option* certificate =
      command->add_option("--certificate", sandbox->certificate, "Use TLS, with this certificate")->type_name("FILE");
  certificate->needs(command->add_option("--key", sandbox->key, "Its key")->type_name("FILE")->needs(certificate));
  certificate->needs(command->add_option("--client-ca", sandbox->client_ca, "The CA of the clients")
                         ->type_name("FILE")
                         ->needs(certificate));
  command->callback([&status, sandbox] { status = cli::sandbox(*sandbox); });

  command = app.add_subcommand("demo", "Start sandbox registries and a gateway, and take a tour through them");
  const CLI::Option* serving = command->add_flag("--serve")->description("Stay up afterwards");
  command->callback([&status, serving] { status = cli::demo(serving->count() > 0); });
}

}  // namespace

int main(int argc, char** argv) try {
  for (const int ignored : {SIGPIPE, SIGXFSZ}) static_cast<void>(std::signal(ignored, SIG_IGN));
  CLI::App app("An EPP gateway for domain registries", "eppgate");
  app.set_version_flag("--version", "eppgate " EPPGATE_VERSION);
  app.require_subcommand(1);
  int status = 0;
  add_gateway_commands(app, status, {argv, argv + argc});
  add_frame_commands(app, status);
  add_report_commands(app, status);
  add_trial_commands(app, status);
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    if (error.get_exit_code() == 0 || !app.get_subcommands().empty())
      return app.exit(error) == 0 ? 0 : cli::kUsageError;
    if (argc > 1) static_cast<void>(std::fprintf(stderr, "unknown command '%s'\n", argv[1]));
    static_cast<void>(std::fputs(app.help().c_str(), stderr));
    return cli::kUsageError;
  }
  return status;
} catch (const std::exception& error) {
  static_cast<void>(std::fprintf(stderr, "%s\n", error.what()));
  return dynamic_cast<const cli::UsageError*>(&error) != nullptr ? cli::kUsageError : 1;
}
