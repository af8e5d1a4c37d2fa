#include "gateway/net/tls.h"

#include <algorithm>
#include <sstream>
#include <utility>

#include <openssl/core_names.h>
#include <openssl/err.h>
#include <openssl/rand.h>

#include "gateway/core/descriptor.h"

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

// Returns when the first certificate of the chain expires.
std::chrono::sys_seconds use_identity(SSL_CTX* context, const config::File& certificate, const config::File& key,
                                      ClientTls::Pem* pem = nullptr) {
  const auto chain = read_certificates(certificate);
  const auto private_key = read_private_key(key);
  if (X509_check_private_key(chain[0].get(), private_key.get()) != 1) {
    ERR_clear_error();
    key.position.fail(key.path.string() + " is not the key of the first certificate in " + certificate.path.string());
  }
  bool usable =
      SSL_CTX_use_certificate(context, chain[0].get()) == 1 && SSL_CTX_use_PrivateKey(context, private_key.get()) == 1;
  auto expiry = std::chrono::sys_seconds::max();
  for (const auto& each : chain) {
    if (each != chain[0]) usable = usable && SSL_CTX_add1_chain_cert(context, each.get()) == 1;
    expiry = std::min(expiry, time_of(X509_get0_notAfter(each.get())));
    if (pem != nullptr) pem->certificate += to_pem(*each);
  }
  if (!usable) certificate.position.fail("cannot use " + certificate.path.string() + ": " + take_openssl_error());
  if (pem != nullptr) pem->key = to_pem(*private_key);
  return expiry;
}

TlsFailure explain_certificate(long result, const std::string& whose) {
  switch (result) {
    case X509_V_ERR_CERT_HAS_EXPIRED:
      return {"expired", whose + " certificate has expired"};
    case X509_V_ERR_CERT_NOT_YET_VALID:
      return {"expired", whose + " certificate is not valid yet"};
    case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT:
    case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY:
    case X509_V_ERR_UNABLE_TO_VERIFY_LEAF_SIGNATURE:
    case X509_V_ERR_SELF_SIGNED_CERT_IN_CHAIN:
    case X509_V_ERR_CERT_SIGNATURE_FAILURE:
      return {"unknown_ca", whose + " certificate is from an unknown CA, or lacks its intermediates"};
    case X509_V_ERR_DEPTH_ZERO_SELF_SIGNED_CERT:
      return {"unknown_ca", whose + " certificate is self-signed, so from an unknown CA"};
    case X509_V_ERR_HOSTNAME_MISMATCH:
    case X509_V_ERR_IP_ADDRESS_MISMATCH:
      return {"bad_certificate", whose + " certificate is for another name; set server_name to the one that it has"};
    default:
      return {"bad_certificate", whose + " certificate is refused: " + X509_verify_cert_error_string(result)};
  }
}

// What a resumed handshake cannot work out again travels in the session's ticket.
std::string chain_summary(X509_STORE_CTX* store) {
  const auto* chain = X509_STORE_CTX_get0_chain(store);
  auto expiry = std::chrono::sys_seconds::max();
  std::string serials;
  const X509* anchor = nullptr;
  for (int i = 0; i < sk_X509_num(chain); ++i) {
    anchor = sk_X509_value(chain, i);
    expiry = std::min(expiry, time_of(X509_get0_notAfter(anchor)));
    serials += ' ' + serial_id_of(X509_get_issuer_name(anchor), X509_get0_serialNumber(anchor));
  }
  return anchor == nullptr ? ""
                           : key_id_of(*anchor) + ' ' + std::to_string(expiry.time_since_epoch().count()) + serials;
}

}  // namespace

TlsFailure explain_failure(const SSL& connection, int system_error) {
  const bool is_server = SSL_is_server(&connection) == 1;
  const unsigned long error = ERR_peek_error();
  const int reason = ERR_GET_LIB(error) == ERR_LIB_SSL ? ERR_GET_REASON(error) : 0;
  const std::string text = error == 0 ? "" : take_openssl_error();
  if (const long result = SSL_get_verify_result(&connection);
      result != X509_V_OK && text == "certificate verify failed") {
    return explain_certificate(result, is_server ? "the client's" : "the server's");
  }
  switch (reason) {
    case SSL_R_HTTP_REQUEST:
    case SSL_R_HTTPS_PROXY_REQUEST:
      return {"plain_text", "a plain text HTTP request came to the TLS port"};
    case SSL_R_WRONG_VERSION_NUMBER:
    case SSL_R_PACKET_LENGTH_TOO_LONG:
    case SSL_R_UNKNOWN_PROTOCOL:
      return {"plain_text", is_server ? "plain text came to the TLS port; the client must use TLS"
                                      : "the server answered in plain text; does it speak TLS?"};
    case SSL_R_PEER_DID_NOT_RETURN_A_CERTIFICATE:
      return {"no_certificate", "the client sent no certificate"};
    case SSL_R_UNSUPPORTED_PROTOCOL:
    case SSL_R_VERSION_TOO_LOW:
    case SSL_R_TLSV1_ALERT_PROTOCOL_VERSION:
      return {"protocol", "there is no TLS version in common; ours are 1.2 and 1.3"};
    case SSL_R_NO_SHARED_CIPHER:
      return {"protocol", "there is no cipher in common; ours are ECDHE with AES-GCM"};
    default:
      break;
  }
  if (reason > SSL_AD_REASON_OFFSET)
    return {"refused_by_peer", "the other side refused us, probably our certificate: " + text};
  if (reason != 0) return {"protocol", text};
  return {"closed", system_error != 0 ? core::error_text(system_error) : "the other side hung up"};
}

bool waits_for_socket(const SSL& connection) {
  return SSL_want(&connection) != SSL_NOTHING && BIO_should_retry(SSL_get_rbio(&connection)) != 0;
}

ServerTls::ServerTls(const config::ListenerTls& settings, std::set<config::Fingerprint> pinned)
    : context_(new_context(TLS_server_method())), pinned_(std::move(pinned)) {
  SSL_CTX* context = context_.get();
  SSL_CTX_set_cipher_list(context, kTls12Ciphers);
  SSL_CTX_set1_groups_list(context, "X25519:P-256:P-384:P-521");  // under TLS 1.2 also the curves of clients' keys
  SSL_CTX_set_options(context, SSL_OP_CIPHER_SERVER_PREFERENCE);
  expiry_ = use_identity(context, settings.certificate, settings.key);
  load_trust(settings);
  SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, nullptr);
  SSL_CTX_set_cert_verify_callback(context, verify, this);

  static constexpr std::array<unsigned char, 7> kSessionContext{'e', 'p', 'p', 'g', 'a', 't', 'e'};
  SSL_CTX_set_session_id_context(context, kSessionContext.data(), kSessionContext.size());
  SSL_CTX_set_timeout(context, kTicketKeySeconds);
  SSL_CTX_set_num_tickets(context, 1);
  SSL_CTX_set_app_data(context, this);
  SSL_CTX_set_tlsext_ticket_key_evp_cb(context, use_ticket_key);
}

void ServerTls::load_trust(const config::ListenerTls& settings) {
  if (!settings.client_ca.given()) return;
  const auto authorities = read_certificates(settings.client_ca);
  for (const auto& authority : authorities) {
    X509_STORE_add_cert(SSL_CTX_get_cert_store(context_.get()), authority.get());
    trust_.anchors.insert(key_id_of(*authority));
  }
  if (!settings.crl.given()) return;
  for (const auto& list : read_revocation_lists(settings.crl)) {
    const X509_NAME* issuer = X509_CRL_get_issuer(list.get());
    const bool genuine = std::ranges::any_of(authorities, [&](const auto& authority) {
      return X509_NAME_cmp(issuer, X509_get_subject_name(authority.get())) == 0 &&
             X509_CRL_verify(list.get(), X509_get0_pubkey(authority.get())) == 1;
    });
    ERR_clear_error();
    if (!genuine)
      settings.crl.position.fail(settings.crl.path.string() +
                                 " holds a list that no certificate in client_ca has signed");
    const auto* entries = X509_CRL_get_REVOKED(list.get());
    for (int i = 0; i < sk_X509_REVOKED_num(entries); ++i)
      trust_.revoked.insert(serial_id_of(issuer, X509_REVOKED_get0_serialNumber(sk_X509_REVOKED_value(entries, i))));
    if (const ASN1_TIME* due = X509_CRL_get0_nextUpdate(list.get()))
      revocations_expiry_ = std::min(time_of(due), revocations_expiry_.value_or(time_of(due)));
  }
}

Owned<SSL> ServerTls::start() const {
  Owned<SSL> connection(SSL_new(context_.get()));
  if (connection) SSL_set_accept_state(connection.get());
  return connection;
}

int ServerTls::verify(X509_STORE_CTX* store, void* self) {
  const auto& server = *static_cast<const ServerTls*>(self);
  auto* connection = static_cast<SSL*>(X509_STORE_CTX_get_ex_data(store, SSL_get_ex_data_X509_STORE_CTX_idx()));
  if (X509_verify_cert(store) == 1) {
    const std::string summary = chain_summary(store);
    return SSL_SESSION_set1_ticket_appdata(SSL_get_session(connection), summary.data(), summary.size());
  }
  X509* leaf = X509_STORE_CTX_get0_cert(store);
  const bool self_signed = X509_STORE_CTX_get_error(store) == X509_V_ERR_DEPTH_ZERO_SELF_SIGNED_CERT;
  const bool lacks_only_a_ca =
      self_signed ||
      (server.trust_.anchors.empty() && explain_certificate(X509_STORE_CTX_get_error(store), "").cause == "unknown_ca");
  if (!lacks_only_a_ca || !server.pinned_.contains(describe(*leaf).fingerprint)) return 0;
  ERR_clear_error();
  int dates = X509_cmp_current_time(X509_get0_notAfter(leaf)) > 0 ? X509_V_OK : X509_V_ERR_CERT_HAS_EXPIRED;
  if (X509_cmp_current_time(X509_get0_notBefore(leaf)) >= 0) dates = X509_V_ERR_CERT_NOT_YET_VALID;
  X509_STORE_CTX_set_error(store, dates);
  return dates == X509_V_OK ? 1 : 0;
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
  std::istringstream summary(std::string(static_cast<const char*>(data), size));
  SSL_SESSION_set1_ticket_appdata(SSL_get_session(&connection), nullptr, 0);  // the ticket has left
  std::int64_t expiry = 0;
  summary >> certificate.anchor >> expiry;
  certificate.not_after = std::chrono::sys_seconds(std::chrono::seconds(expiry));
  for (std::string serial; summary >> serial;) certificate.serials.push_back(serial);
}

ClientTls::ClientTls(const config::ClientTls& settings)
    : context_(new_context(TLS_client_method())), server_name_(settings.server_name) {
  SSL_CTX* context = context_.get();
  if (settings.versions == config::TlsVersions::only_1_2) SSL_CTX_set_max_proto_version(context, TLS1_2_VERSION);
  if (settings.versions == config::TlsVersions::only_1_3) SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION);
  SSL_CTX_set_verify(context, SSL_VERIFY_PEER, nullptr);
  if (settings.certificate.given()) expiry_ = use_identity(context, settings.certificate, settings.key, &pem_);
  if (!settings.ca.given()) {
    SSL_CTX_set_default_verify_paths(context);
    return;
  }
  for (const auto& authority : read_certificates(settings.ca)) {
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
