#pragma once

// Owners for OpenSSL's objects, and reading them from files.

#include <memory>
#include <string>
#include <vector>

#include <openssl/pem.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include "config/node.h"
#include "gateway/core/peer.h"

namespace eppgate::net {

struct OpenSslFree {
  void operator()(BIO* object) const { BIO_free(object); }
  void operator()(BIO_METHOD* object) const { BIO_meth_free(object); }
  void operator()(EVP_PKEY* object) const { EVP_PKEY_free(object); }
  void operator()(GENERAL_NAMES* object) const { GENERAL_NAMES_free(object); }
  void operator()(SSL* object) const { SSL_free(object); }
  void operator()(SSL_CTX* object) const { SSL_CTX_free(object); }
  void operator()(X509* object) const { X509_free(object); }
  void operator()(X509_CRL* object) const { X509_CRL_free(object); }
  void operator()(X509_EXTENSION* object) const { X509_EXTENSION_free(object); }
};

template <class Object>
using Owned = std::unique_ptr<Object, OpenSslFree>;

// These take PEM in any encoding that an editor saves, or DER, and throw config::Error.
std::vector<Owned<X509>> read_certificates(const config::File& file);
std::vector<Owned<X509_CRL>> read_revocation_lists(const config::File& file);
Owned<EVP_PKEY> read_private_key(const config::File& file);

std::string to_pem(const X509& certificate);
std::string to_pem(const EVP_PKEY& key);
// Standard alphabet, padded.
std::string to_base64(std::string_view bytes);

// All but what only its chain can tell.
core::Certificate describe(X509& certificate);
std::chrono::sys_seconds time_of(const ASN1_TIME* time);
std::string key_id_of(const X509& certificate);
std::string serial_id_of(const X509_NAME* issuer, const ASN1_INTEGER* serial);

// The reason for this thread's latest error. Empties the queue.
std::string take_openssl_error();

}  // namespace eppgate::net
