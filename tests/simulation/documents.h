#pragma once

// EPP and HTTP as the simulation's clients and servers write and read them, with none of the gateway's code.

#include "tests/simulation/history.h"

namespace eppgate::simulation {

std::string registrar_id(std::size_t registrar);
// What stands for a command in its names and logins, and the command that a text holding it names.
std::string mark_of(std::size_t command);
std::optional<std::size_t> marked_command(std::string_view text);

std::string write_command(const Command& command, Transport transport);
Request read_request(std::string_view document);

std::string_view server_greeting();
// `arrival` becomes the svTRID, with so many digits that a digest takes it for a random id: it counts a mirror's frames
// too.
std::string write_response(int code, std::string_view text, std::string_view data, std::string_view transaction,
                           std::size_t arrival);
std::string write_check_data(const std::vector<Reply::Entry>& entries);
Reply read_reply(std::string_view document);

std::string framed(std::string_view document);
std::string write_post(std::string_view document, std::string_view cookie);

struct HttpResponse {
  int status = 0;
  std::string cookie;
  std::string body;
};

// These remove what they return from the front of `bytes`.
std::optional<std::string> take_frame(std::string& bytes);
std::optional<std::string> take_2001_frame(std::string& bytes);
std::optional<HttpResponse> take_http_response(std::string& bytes);

}  // namespace eppgate::simulation
