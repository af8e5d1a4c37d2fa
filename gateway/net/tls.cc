#include "gateway/net/tls.h"

#include <algorithm>
#include <iomanip>
#include <sstream>
#include <utility>

#include <openssl/core_names.h>
#include <openssl/err.h>
#include <openssl/rand.h>

namespace eppgate::net {
namespace {

// RFC 9325, section 4.2.
constexpr const char* kTls12Ciphers =
    "ECDHE-ECDSA-AES128-GCM-SHA256:ECDHE-RSA-AES128-GCM-SHA256:ECDHE-ECDSA-AES256-GCM-SHA384:ECDHE-RSA-AES256-GCM-"
    "SHA384";
constexpr const char* kTls13Ciphers = "TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256";
constexpr std::time_t kTicketKeySeconds = 3600;

Owned<SSL_CTX> new_context(const SSL_METHOD* method) {
  Owned<SSL_CTX> context(SSL_CTX_new(method));
  if (!context) throw std::runtime_error("cannot set up TLS: " + take_openssl_error());
  SSL_CTX_set_min_proto_version(context.get(), TLS1_2_VERSION);
  SSL_CTX_set_security_level(context.get(), 2);
  SSL_CTX_set_ciphersuites(context.get(), kTls13Ciphers);
  // EPP's frames carry their length, so a missing close_notify cannot hide a cut.
  SSL_CTX_set_options(context.get(), SSL_OP_NO_COMPRESSION | SSL_OP_NO_RENEGOTIATION | SSL_OP_IGNORE_UNEXPECTED_EOF);
  SSL_CTX_set_mode(context.get(), SSL_MODE_RELEASE_BUFFERS | SSL_MODE_NO_AUTO_CHAIN);
  SSL_CTX_set_read_ahead(context.get(), 1);  // one read for a record, not one for its header and one for its body
  SSL_CTX_set_session_cache_mode(context.get(), SSL_SESS_CACHE_OFF);
  X509_STORE_set_flags(SSL_CTX_get_cert_store(context.get()), X509_V_FLAG_PARTIAL_CHAIN);
  return context;
}

Validity use_identity(SSL_CTX* context, const config::File& certificate, const config::File& key,
                      ClientTls::Pem* pem = nullptr) {
  const auto chain = read_certificates(certificate);
  const auto private_key = read_private_key(key);
  if (X509_check_private_key(chain[0].get(), private_key.get()) != 1) {
    ERR_clear_error();
    key.position.fail(key.path.string() + " is not the key of the first certificate in " + certificate.path.string());
  }
  bool usable =
      SSL_CTX_use_certificate(context, chain[0].get()) == 1 && SSL_CTX_use_PrivateKey(context, private_key.get()) == 1;
  Validity validity{.leaf_until = time_of(X509_get0_notAfter(chain[0].get()))};
  for (const auto& each : chain) {
    if (each != chain[0]) usable = usable && SSL_CTX_add1_chain_cert(context, each.get()) == 1;
    validity.from = std::max(validity.from, time_of(X509_get0_notBefore(each.get())));
    validity.until = std::min(validity.until, time_of(X509_get0_notAfter(each.get())));
    if (pem != nullptr) pem->certificate += to_pem(*each);
  }
  if (!usable) certificate.position.fail("cannot use " + certificate.path.string() + ": " + take_openssl_error());
  if (pem != nullptr) pem->key = to_pem(*private_key);
  return validity;
}

// What a resumed handshake cannot work out again travels in the session's ticket.
std::string write_chain(const core::Chain& chain) {
  std::ostringstream out;
  out << std::quoted(chain.anchor) << std::quoted(chain.fault) << chain.lacks_client_usage << ' '
      << chain.not_after.time_since_epoch().count();
  for (const core::ChainLink& link : chain.links)
    out << std::quoted(link.issuer_id) << std::quoted(link.serial) << std::quoted(link.issuer_key)
        << std::quoted(link.issuer);
  return out.str();
}

core::Chain read_written_chain(const std::string& text) {
  std::istringstream in(text);
  core::Chain chain;
  std::int64_t expiry = 0;
  in >> std::quoted(chain.anchor) >> std::quoted(chain.fault) >> chain.lacks_client_usage >> expiry;
  chain.not_after = std::chrono::sys_seconds(std::chrono::seconds(expiry));
  core::ChainLink link;
  while (in >> std::quoted(link.issuer_id) >> std::quoted(link.serial) >> std::quoted(link.issuer_key) >>
         std::quoted(link.issuer))
    chain.links.push_back(link);
  return chain;
}

// OpenSSL keeps no certificate that it has refused, so the connection keeps what is to be said of it.
int refusal_index() {
  static const int index =
      SSL_get_ex_new_index(0, nullptr, nullptr, nullptr, [](void*, void* refusal, CRYPTO_EX_DATA*, int, long, void*) {
        std::default_delete<TlsFailure>()(static_cast<TlsFailure*>(refusal));
      });
  return index;
}

// It chooses the alert that the client gets.
int verification_error_for(std::string_view cause) {
  if (cause == "expired") return X509_V_ERR_CERT_HAS_EXPIRED;
  return cause == "unknown_ca" ? X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY : X509_V_ERR_CERT_REJECTED;
}

}  // namespace

ServerTls::ServerTls(const config::ListenerTls& settings, std::shared_ptr<const Pins> pins)
    : context_(new_context(TLS_server_method())), verifier_(settings, std::move(pins)) {
  SSL_CTX* context = context_.get();
  SSL_CTX_set_cipher_list(context, kTls12Ciphers);
  SSL_CTX_set1_groups_list(context, "X25519:P-256:P-384:P-521");  // under TLS 1.2 also the curves of clients' keys
  SSL_CTX_set_options(context, SSL_OP_CIPHER_SERVER_PREFERENCE);
  validity_ = use_identity(context, settings.certificate, settings.key);
  if (verifier_.objection_to_naming_cas().empty()) {
    std::set<std::string> named;
    for (const auto& authority : verifier_.authorities()) {
      if (named.insert(name_id_of(X509_get_subject_name(authority.get()))).second)
        SSL_CTX_add_client_CA(context, authority.get());
    }
  }
  SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, nullptr);
  SSL_CTX_set_cert_verify_callback(context, verify, this);

  static constexpr std::array<unsigned char, 7> kSessionContext{'e', 'p', 'p', 'g', 'a', 't', 'e'};
  SSL_CTX_set_session_id_context(context, kSessionContext.data(), kSessionContext.size());
  SSL_CTX_set_timeout(context, kTicketKeySeconds);
  SSL_CTX_set_num_tickets(context, 1);
  SSL_CTX_set_app_data(context, this);
  SSL_CTX_set_tlsext_ticket_key_evp_cb(context, use_ticket_key);
}

Owned<SSL> ServerTls::start() const {
  Owned<SSL> connection(SSL_new(context_.get()));
  if (connection) SSL_set_accept_state(connection.get());
  return connection;
}

int ServerTls::verify(X509_STORE_CTX* store, void* self) {
  const auto& server = *static_cast<const ServerTls*>(self);
  auto* connection = static_cast<SSL*>(X509_STORE_CTX_get_ex_data(store, SSL_get_ex_data_X509_STORE_CTX_idx()));
  const core::Certificate certificate =
      server.verifier_.examine(*X509_STORE_CTX_get0_cert(store), X509_STORE_CTX_get0_untrusted(store));
  const auto objection = server.verifier_.trust().judge(certificate, std::chrono::system_clock::now()).to_handshake;
  if (!objection) {
    const std::string chain = write_chain(certificate.chain);
    return SSL_SESSION_set1_ticket_appdata(SSL_get_session(connection), chain.data(), chain.size());
  }
  X509_STORE_CTX_set_error(store, verification_error_for(objection->cause));
  const std::string text = "the client's certificate " + objection->text;
  SSL_set_ex_data(connection, refusal_index(),
                  std::make_unique<TlsFailure>(TlsFailure{objection->cause, text, certificate}).release());
  return 0;
}

TlsFailure ServerTls::with_certificate(const SSL& connection, TlsFailure failure) {
  if (const auto* refusal = static_cast<const TlsFailure*>(SSL_get_ex_data(&connection, refusal_index())))
    return *refusal;
  if (X509* leaf = SSL_get0_peer_certificate(&connection)) failure.certificate = describe(*leaf);
  return failure;
}

int ServerTls::use_ticket_key(SSL* connection, unsigned char* name, unsigned char* iv, EVP_CIPHER_CTX* cipher,
                              EVP_MAC_CTX* mac, int sealing) {
  auto& self = *static_cast<ServerTls*>(SSL_CTX_get_app_data(SSL_get_SSL_CTX(connection)));
  const auto fill = [](auto& bytes) { return RAND_priv_bytes(bytes.data(), static_cast<int>(bytes.size())) == 1; };
  const std::time_t now = std::time(nullptr);
  std::unique_lock lock(self.ticket_mutex_);
  auto& keys = self.ticket_keys_;
  if (now - keys[0].made_at >= kTicketKeySeconds) {
    TicketKey fresh{.made_at = now};
    if (!fill(fresh.name) || !fill(fresh.cipher) || !fill(fresh.mac)) return -1;
    keys = {fresh, now - keys[0].made_at < 2 * kTicketKeySeconds ? keys[0] : fresh};
  }
  const auto* found = sealing == 1 ? keys.begin() : std::ranges::find_if(keys, [name](const TicketKey& key) {
    return std::equal(key.name.begin(), key.name.end(), name);
  });
  if (found == keys.end()) return 0;
  TicketKey key = *found;
  const bool current = found == keys.begin();
  lock.unlock();

  if (sealing == 1) {
    std::ranges::copy(key.name, name);
    if (RAND_bytes(iv, EVP_MAX_IV_LENGTH) != 1) return -1;
  }
  std::string digest = "SHA256";
  const std::array parameters{OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, digest.data(), 0),
                              OSSL_PARAM_construct_octet_string(OSSL_MAC_PARAM_KEY, key.mac.data(), key.mac.size()),
                              OSSL_PARAM_construct_end()};
  if (EVP_MAC_CTX_set_params(mac, parameters.data()) != 1 ||
      EVP_CipherInit_ex(cipher, EVP_aes_256_cbc(), nullptr, key.cipher.data(), iv, sealing) != 1)
    return -1;
  // 2 asks for a new ticket, which a TLS 1.3 client needs since it uses each only once.
  return sealing == 1 || (current && SSL_version(connection) != TLS1_3_VERSION) ? 1 : 2;
}

void ServerTls::describe_client(SSL& connection, core::Peer& peer) {
  peer.tls_version = SSL_get_version(&connection);
  peer.cipher = SSL_get_cipher_name(&connection);
  peer.resumed = SSL_session_reused(&connection) == 1;
  X509* leaf = SSL_get0_peer_certificate(&connection);
  if (leaf == nullptr) return;
  core::Certificate& certificate = peer.certificate = describe(*leaf);
  void* data = nullptr;
  std::size_t size = 0;
  SSL_SESSION_get0_ticket_appdata(SSL_get_session(&connection), &data, &size);
  if (size == 0) return;
  certificate.chain = read_written_chain({static_cast<const char*>(data), size});
  SSL_SESSION_set1_ticket_appdata(SSL_get_session(&connection), nullptr, 0);  // the ticket has left
}

ClientTls::ClientTls(const config::ClientTls& settings)
    : context_(new_context(TLS_client_method())), server_name_(settings.server_name) {
  SSL_CTX* context = context_.get();
  if (settings.versions == config::TlsVersions::only_1_2) SSL_CTX_set_max_proto_version(context, TLS1_2_VERSION);
  if (settings.versions == config::TlsVersions::only_1_3) SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION);
  SSL_CTX_set_verify(context, SSL_VERIFY_PEER, nullptr);
  if (settings.certificate.given()) validity_ = use_identity(context, settings.certificate, settings.key, &pem_);
  if (!settings.ca.given()) {
    SSL_CTX_set_default_verify_paths(context);
    return;
  }
  authorities_ = read_certificates(settings.ca);
  for (const auto& authority : authorities_) {
    X509_STORE_add_cert(SSL_CTX_get_cert_store(context), authority.get());
    pem_.ca += to_pem(*authority);
  }
}

Owned<SSL> ClientTls::start(const std::string& host) const {
  Owned<SSL> connection(SSL_new(context_.get()));
  if (!connection) return nullptr;
  std::string name = config::without_final_dot(server_name_.empty() ? host : server_name_);
  SSL_set_connect_state(connection.get());
  SSL_set_hostflags(connection.get(), X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
  if (config::Address::parse(name))
    return X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(connection.get()), name.c_str()) == 1 ? std::move(connection)
                                                                                              : nullptr;
  SSL_ctrl(connection.get(), SSL_CTRL_SET_TLSEXT_HOSTNAME, TLSEXT_NAMETYPE_host_name, name.data());
  return SSL_set1_host(connection.get(), name.c_str()) == 1 ? std::move(connection) : nullptr;
}

}  // namespace eppgate::net
