#pragma once

#include <functional>
#include <span>
#include <string>
#include <thread>

#include "gateway/server/admin/request_server.h"

namespace eppgate::server {

// What the admin address shows. Its functions are called on the admin thread.
struct AdminPages {
  std::function<std::string()> metrics;
  std::function<std::string()> unreadiness;  // why the gateway is not ready; empty if it is
  std::function<std::string()> incidents;    // JSON, for the status page
};

// The whole HTTP response to the head of a request.
std::string answer_admin_request(std::string_view head, const AdminPages& pages);

// Read-only HTTP on a thread of its own, so that a large scrape delays nothing else.
class Admin {
 public:
  explicit Admin(AdminPages pages);
  Admin(const Admin&) = delete;
  Admin& operator=(const Admin&) = delete;
  ~Admin();

  // Null stops listening.
  void listen_on(std::shared_ptr<core::Descriptor> socket);

 private:
  AdminPages pages_;
  net::Loop loop_;
  RequestServer server_;
  std::thread thread_;
};

struct EmbeddedFile {
  std::string_view name;
  std::string_view text;
};

// The contents of status_page/, which the build embeds.
std::span<const EmbeddedFile> status_page_files();

}  // namespace eppgate::server
