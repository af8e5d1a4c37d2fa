#include "gateway/net/tls.h"

#include <algorithm>
#include <utility>

#include <openssl/err.h>

namespace eppgate::net {
namespace {

// RFC 9325, section 4.2.
constexpr const char* kTls12Ciphers =
    "ECDHE-ECDSA-AES128-GCM-SHA256:ECDHE-RSA-AES128-GCM-SHA256:ECDHE-ECDSA-AES256-GCM-SHA384:ECDHE-RSA-AES256-GCM-"
    "SHA384";
constexpr const char* kTls13Ciphers = "TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256";
constexpr long kResumableSeconds = 3600;
constexpr long kMostResumableSessions = 4096;
constexpr int kMostResumableCertificateBytes = 16 * 1024;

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

using SharedChain = std::shared_ptr<const core::Chain>;

// A resumed handshake cannot work the chain out again, so the session keeps it. OpenSSL copies sessions.
int chain_index() {
  const auto copy = [](CRYPTO_EX_DATA*, const CRYPTO_EX_DATA*, void** chain, int, long, void*) {
    if (*chain != nullptr) *chain = std::make_unique<SharedChain>(*static_cast<SharedChain*>(*chain)).release();
    return 1;
  };
  const auto drop = [](void*, void* chain, CRYPTO_EX_DATA*, int, long, void*) {
    std::default_delete<SharedChain>()(static_cast<SharedChain*>(chain));
  };
  static const int index = SSL_SESSION_get_ex_new_index(0, nullptr, nullptr, copy, drop);
  return index;
}

int bytes_of_certificates(const SSL& connection) {
  int bytes = i2d_X509(SSL_get0_peer_certificate(&connection), nullptr);
  const STACK_OF(X509)* others = SSL_get_peer_cert_chain(&connection);
  for (int i = 0; i < sk_X509_num(others); ++i) bytes += i2d_X509(sk_X509_value(others, i), nullptr);
  return bytes;
}

// OpenSSL keeps no certificate that it has refused, so the connection keeps what is to be said of it.
int refusal_index() {
  static const int index =
      SSL_get_ex_new_index(0, nullptr, nullptr, nullptr, [](void*, void* refusal, CRYPTO_EX_DATA*, int, long, void*) {
        std::default_delete<TlsFailure>()(static_cast<TlsFailure*>(refusal));
      });
  return index;
}

int http_offer_index() {
  static const int index = SSL_get_ex_new_index(0, nullptr, nullptr, nullptr, nullptr);
  return index;
}

// It chooses no protocol, which HTTP clients take for HTTP/1.1.
int note_protocols(SSL* connection, const unsigned char** /*chosen*/, unsigned char* /*size*/,
                   const unsigned char* offer, unsigned int size, void* /*argument*/) {
  const std::string_view names(reinterpret_cast<const char*>(offer), size);
  if (names.find("http/1.") != std::string_view::npos || names.find("\2h2") != std::string_view::npos)
    SSL_set_ex_data(connection, http_offer_index(), connection);
  return SSL_TLSEXT_ERR_NOACK;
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
  SSL_CTX_set_alpn_select_cb(context, note_protocols, nullptr);

  static constexpr std::array<unsigned char, 7> kSessionContext{'e', 'p', 'p', 'g', 'a', 't', 'e'};
  SSL_CTX_set_session_id_context(context, kSessionContext.data(), kSessionContext.size());
  SSL_CTX_set_timeout(context, kResumableSeconds);
  SSL_CTX_set_num_tickets(context, 1);
  // A ticket only names a session in the cache. For one that holds it, OpenSSL decodes the client's certificate a
  // second time, and again at each resumption.
  SSL_CTX_set_options(context, SSL_OP_NO_TICKET);
  SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_SERVER);
  SSL_CTX_sess_set_cache_size(context, kMostResumableSessions);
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
    return SSL_SESSION_set_ex_data(SSL_get_session(connection), chain_index(),
                                   std::make_unique<SharedChain>(certificate.chain).release());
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

void ServerTls::describe_client(SSL& connection, core::Peer& peer) {
  peer.tls_version = SSL_get_version(&connection);
  peer.cipher = SSL_get_cipher_name(&connection);
  peer.resumed = SSL_session_reused(&connection) == 1;
  peer.offers_http = SSL_get_ex_data(&connection, http_offer_index()) != nullptr;
  X509* leaf = SSL_get0_peer_certificate(&connection);
  if (leaf == nullptr) return;
  // The cache would hold them long after the client has left.
  if (!peer.resumed && bytes_of_certificates(connection) > kMostResumableCertificateBytes)
    SSL_CTX_remove_session(SSL_get_SSL_CTX(&connection), SSL_get_session(&connection));
  peer.certificate = describe(*leaf);
  if (const auto* chain =
          static_cast<const SharedChain*>(SSL_SESSION_get_ex_data(SSL_get_session(&connection), chain_index())))
    peer.certificate.chain = *chain;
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
