#pragma once

// Owners for OpenSSL's objects, and what they hold as plain values.

#include <memory>
#include <string>
#include <vector>

#include <openssl/pem.h>
#include <openssl/pkcs12.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include "gateway/core/peer.h"

namespace eppgate::net {

struct OpenSslFree {
  void operator()(BIO* object) const { BIO_free(object); }
  void operator()(BIO_METHOD* object) const { BIO_meth_free(object); }
  void operator()(EVP_PKEY* object) const { EVP_PKEY_free(object); }
  void operator()(GENERAL_NAMES* object) const { GENERAL_NAMES_free(object); }
  void operator()(EXTENDED_KEY_USAGE* object) const { EXTENDED_KEY_USAGE_free(object); }
  void operator()(ISSUING_DIST_POINT* object) const { ISSUING_DIST_POINT_free(object); }
  void operator()(PKCS7* object) const { PKCS7_free(object); }
  void operator()(PKCS12* object) const { PKCS12_free(object); }
  void operator()(STACK_OF(X509) * object) const { sk_X509_free(object); }  // but not its items
  void operator()(X509_REQ* object) const { X509_REQ_free(object); }
  void operator()(X509_STORE* object) const { X509_STORE_free(object); }
  void operator()(X509_STORE_CTX* object) const { X509_STORE_CTX_free(object); }
  void operator()(SSL* object) const { SSL_free(object); }
  void operator()(SSL_CTX* object) const { SSL_CTX_free(object); }
  void operator()(X509* object) const { X509_free(object); }
  void operator()(X509_CRL* object) const { X509_CRL_free(object); }
  void operator()(X509_EXTENSION* object) const { X509_EXTENSION_free(object); }
};

template <class Object>
using Owned = std::unique_ptr<Object, OpenSslFree>;

std::string to_pem(const X509& certificate);
std::string to_pem(const EVP_PKEY& key);
// Standard alphabet, padded.
std::string to_base64(std::string_view bytes);

// All but what only its chain can tell.
core::Certificate describe(X509& certificate);
std::chrono::sys_seconds time_of(const ASN1_TIME* time);
std::string key_id_of(const X509& certificate);
// Of its canonical form, so a list and a certificate may encode it differently.
std::string name_id_of(const X509_NAME* name);
// As RFC 4514 writes it.
std::string text_of(const X509_NAME* name);
config::Fingerprint fingerprint_of(const X509& certificate);
// In DER.
std::string public_key_of(const X509& certificate);
std::string bytes_of(const ASN1_STRING* string);

// The reason for this thread's latest error. Empties the queue.
std::string take_openssl_error();

}  // namespace eppgate::net
