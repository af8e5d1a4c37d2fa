#pragma once

// Reading certificates, revocation lists and keys. These take PEM in any encoding that an editor saves, DER and PKCS#7,
// and throw config::Error.

#include <vector>

#include "config/node.h"
#include "gateway/net/openssl.h"

namespace eppgate::net {

using Certificates = std::vector<Owned<X509>>;

struct Bundle {
  Certificates certificates;
  std::vector<Owned<X509_CRL>> lists;
};

// It may be empty.
Bundle read_bundle(const config::File& file);
Certificates read_certificates(const config::File& file);
// The certificates of one chain in any order. The leaf comes first.
Certificates read_chain(const config::File& file);
Owned<EVP_PKEY> read_private_key(const config::File& file);

// It only borrows them.
Owned<STACK_OF(X509)> stack_of(const Certificates& certificates);

}  // namespace eppgate::net
