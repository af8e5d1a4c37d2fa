#include "gateway/net/tls_failure.h"

#include <openssl/err.h>

#include "gateway/core/descriptor.h"

namespace eppgate::net {

TlsFailure explain_certificate(long result) {
  switch (result) {
    case X509_V_ERR_CERT_HAS_EXPIRED:
      return {"expired", "has expired"};
    case X509_V_ERR_CERT_NOT_YET_VALID:
      return {"expired", "is not valid yet"};
    case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT:
    case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY:
    case X509_V_ERR_UNABLE_TO_VERIFY_LEAF_SIGNATURE:
    case X509_V_ERR_SELF_SIGNED_CERT_IN_CHAIN:
    case X509_V_ERR_CERT_SIGNATURE_FAILURE:
      return {"unknown_ca", "is from an unknown CA, or lacks its intermediates"};
    case X509_V_ERR_DEPTH_ZERO_SELF_SIGNED_CERT:
      return {"unknown_ca", "is self-signed, so from an unknown CA"};
    case X509_V_ERR_HOSTNAME_MISMATCH:
    case X509_V_ERR_IP_ADDRESS_MISMATCH:
      return {"bad_certificate", "is for another name; set server_name to the one that it has"};
    default:
      return {"bad_certificate", std::string("is refused: ") + X509_verify_cert_error_string(result)};
  }
}

TlsFailure explain_failure(const SSL& connection, int system_error) {
  const bool is_server = SSL_is_server(&connection) == 1;
  const unsigned long error = ERR_peek_error();
  const int reason = ERR_GET_LIB(error) == ERR_LIB_SSL ? ERR_GET_REASON(error) : 0;
  const std::string text = error == 0 ? "" : take_openssl_error();
  if (const long result = SSL_get_verify_result(&connection);
      result != X509_V_OK && text == "certificate verify failed") {
    const TlsFailure failure = explain_certificate(result);
    return {failure.cause, (is_server ? "the client's certificate " : "the server's certificate ") + failure.text};
  }
  switch (reason) {
    case SSL_R_HTTP_REQUEST:
    case SSL_R_HTTPS_PROXY_REQUEST:
      return {"plain_text", "a plain text HTTP request came to the TLS port", {}, true};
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

}  // namespace eppgate::net
