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
  // Ends the process if it is still starting.
  ~Successor() override;

  [[nodiscard]] pid_t pid() const { return pid_; }
  // The gateway is stopping, so the process must too, whether or not it is ready.
  void abandon();
  // For a ProcessLink.
  core::Descriptor take_link_socket() { return std::move(link_socket_); }

  // In the new process: the pipe, if there is a predecessor. Call it before any thread starts.
  static core::Descriptor line_to_predecessor();
  // Likewise the other end of the link's socket, which release 1.0.0 does not pass.
  static core::Descriptor link_socket_to_predecessor();
  static void report_ready(core::Descriptor line);

 private:
  void run() override;

  std::function<void(const std::string&)> done_;
  core::Time deadline_;
  pid_t pid_ = 0;
  bool is_starting_ = true;
  bool is_abandoned_ = false;
  core::Descriptor line_;
  core::Descriptor link_socket_;
  std::optional<net::Watch> watch_;
};

}  // namespace eppgate::server
