#include "cli/client.h"

#include "gateway/epp/login.h"
#include "gateway/epp/transaction.h"
#include "gateway/xml/tree.h"

namespace eppgate::cli {

Client::Client(const config::Endpoint& server, const net::ClientTls* tls)
    : server_(server.text()), stream_(net::dial(loop_, server, tls)) {
  stream_->set_reader(*this);
  greeting_ = receive();
  envelope_ = xml::parse_tree(greeting_).value_or(xml::Node{}).uri;
}

void Client::on_bytes(std::string_view bytes) {
  framer_.feed(bytes);
  framer_.keep();
  loop_.stop();
}

void Client::on_end(std::string_view error) {
  error_ = error.empty() ? "it closed the connection" : error;
  loop_.stop();
}

std::string Client::receive() {
  constexpr auto kTimeout = std::chrono::seconds(60);
  core::Callback timeout(loop_.scheduler(), [this] { on_end("it did not answer within a minute"); });
  loop_.read_clock();
  const core::Time began_at = timeout.now();
  timeout.wake_by(began_at + kTimeout);
  while (framer_.status() != epp::Framer::Status::whole) {
    if (framer_.status() == epp::Framer::Status::bad_length) error_ = framer_.explain_bad_length();
    if (!error_.empty()) throw std::runtime_error(server_ + ": " + error_);
    loop_.run();
  }
  last_wait_ = std::chrono::steady_clock::now() - began_at;
  return std::string(framer_.take());
}

std::string Client::exchange(std::string_view frame) {
  epp::append_frame(stream_->output(), frame);
  return receive();
}

core::Secret login_for(const std::string& greeting, std::string_view id, std::string_view password) {
  const auto offer = epp::read_greeting(greeting);
  if (!offer) throw std::runtime_error("the server's first frame is no usable greeting");
  const std::string envelope = xml::parse_tree(greeting).value_or(xml::Node{}).uri;
  const epp::LoginTerms terms{{{"en"}, offer->services.objects, offer->services.extensions}, {}};
  return epp::write_login(envelope, id, password, terms, offer->services, epp::fresh_transaction());
}

std::string Client::log_in(std::string_view id, std::string_view password) {
  return exchange(login_for(greeting_, id, password).view());
}

std::string Client::log_out() { return exchange(epp::write_logout(envelope_, epp::fresh_transaction())); }

}  // namespace eppgate::cli
