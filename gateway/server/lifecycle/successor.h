#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "gateway/net/loop.h"
#include "gateway/server/listeners/sockets.h"
#include "gateway/upstream/pools/topology.h"

namespace eppgate::server {

// A new process that is to take over the listening sockets. It says through a pipe when it is ready to serve.
class Successor final : public core::Task {
 public:
  // `done` gets an empty error once it is ready, and may drop this object. Throws std::system_error.
  Successor(net::Loop& loop, const std::vector<std::string>& command_line, const Sockets& sockets,
            const upstream::Topology& topology, std::function<void(const std::string& error)> done);
  // Ends the process unless it has taken over.
  ~Successor() override;

  [[nodiscard]] pid_t pid() const { return pid_; }
  // For a LedgerLink.
  core::Descriptor take_ledger_socket() { return std::move(ledger_socket_); }

  // In the new process: the pipe, if there is a predecessor. Call it before any thread starts.
  static core::Descriptor line_to_predecessor();
  // Likewise the other end of the ledger's socket, which release 1.0.0 does not pass.
  static core::Descriptor ledger_socket_to_predecessor();
  static void report_ready(core::Descriptor line);

 private:
  void run() override;

  std::function<void(const std::string&)> done_;
  core::Time deadline_;
  pid_t pid_ = 0;
  bool took_over_ = false;
  core::Descriptor line_;
  core::Descriptor ledger_socket_;
  std::optional<net::Watch> watch_;
};

}  // namespace eppgate::server
