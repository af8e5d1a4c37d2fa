#pragma once

// What is amiss with a configuration's certificates, though they can be read.

#include <string>
#include <vector>

#include "gateway/net/tls.h"

namespace eppgate::server {

using config::Warnings;

void warn_of_listener(const config::Listener& listener, const net::ServerTls& tls, Warnings& warnings);
void warn_of_client_tls(const config::ClientTls& settings, const net::ClientTls& tls, Warnings& warnings);
void warn_of_pinned_file(X509& leaf, const config::File& file, Warnings& warnings);
// Of names that can match nothing.
void warn_of_bindings(const config::Settings& settings, Warnings& warnings);

// Throws config::Error if a reload would put an expired certificate in place of a valid one.
void refuse_expired_replacement(const net::Validity& old, const net::Validity& next, const config::File& file);

}  // namespace eppgate::server
