#include "gateway/net/openssl.h"

#include <algorithm>
#include <array>

#include <openssl/err.h>

namespace eppgate::net {
namespace {

constexpr int kLeastSecurityBits = 112;  // OpenSSL's level 2

template <class Write>
std::string written(Write write) {
  const Owned<BIO> out(BIO_new(BIO_s_mem()));
  write(out.get());
  char* data = nullptr;
  const long size = BIO_get_mem_data(out.get(), &data);
  return size > 0 ? std::string(data, static_cast<std::size_t>(size)) : "";
}

std::string utf8_of(const ASN1_STRING* string) {
  unsigned char* utf8 = nullptr;
  const int size = ASN1_STRING_to_UTF8(&utf8, string);
  std::string text = size > 0 ? std::string(reinterpret_cast<char*>(utf8), static_cast<std::size_t>(size)) : "";
  OPENSSL_free(utf8);
  return text;
}

// Empty for a type that no pattern can name.
std::string typed_text_of(const GENERAL_NAME& name) {
  if (name.type == GEN_DNS) return "DNS:" + utf8_of(name.d.ia5);
  if (name.type == GEN_EMAIL) return "email:" + utf8_of(name.d.ia5);
  if (name.type == GEN_URI) return "URI:" + utf8_of(name.d.ia5);
  if (name.type != GEN_IPADD) return {};
  const std::string bytes = bytes_of(name.d.iPAddress);
  config::Address address;
  if (bytes.size() != 4 && bytes.size() != address.bytes.size()) return {};
  std::ranges::copy(bytes, address.bytes.begin());
  return "IP Address:" + (bytes.size() == 4 ? config::Address::from_v4(bytes.data()) : address).text();
}

}  // namespace

std::string to_pem(const X509& certificate) {
  return written([&](BIO* out) { PEM_write_bio_X509(out, &certificate); });
}

std::string to_pem(const EVP_PKEY& key) {
  return written([&](BIO* out) { PEM_write_bio_PrivateKey(out, &key, nullptr, nullptr, 0, nullptr, nullptr); });
}

std::string to_base64(std::string_view bytes) {
  std::string text((bytes.size() + 2) / 3 * 4, '\0');
  EVP_EncodeBlock(reinterpret_cast<unsigned char*>(text.data()), reinterpret_cast<const unsigned char*>(bytes.data()),
                  static_cast<int>(bytes.size()));
  return text;
}

std::chrono::sys_seconds time_of(const ASN1_TIME* time) {
  std::tm parts{};
  if (time == nullptr || ASN1_TIME_to_tm(time, &parts) != 1) return {};
  return std::chrono::sys_seconds(std::chrono::seconds(timegm(&parts)));
}

core::Certificate describe(X509& certificate) {
  core::Certificate result;
  X509_up_ref(&certificate);
  result.der = [held = std::shared_ptr<X509>(&certificate, OpenSslFree())] {
    return written([&](BIO* out) { i2d_X509_bio(out, held.get()); });
  };
  result.fingerprint = fingerprint_of(certificate);
  const X509_NAME* subject = X509_get_subject_name(&certificate);
  result.subject = text_of(subject);
  result.issuer = text_of(X509_get_issuer_name(&certificate));
  for (int i = X509_NAME_get_index_by_NID(subject, NID_commonName, -1); i >= 0;
       i = X509_NAME_get_index_by_NID(subject, NID_commonName, i)) {
    result.common_name = utf8_of(X509_NAME_ENTRY_get_data(X509_NAME_get_entry(subject, i)));
  }
  const Owned<GENERAL_NAMES> names(
      static_cast<GENERAL_NAMES*>(X509_get_ext_d2i(&certificate, NID_subject_alt_name, nullptr, nullptr)));
  for (int i = 0; names && i < sk_GENERAL_NAME_num(names.get()); ++i) {
    if (std::string name = typed_text_of(*sk_GENERAL_NAME_value(names.get(), i)); !name.empty())
      result.alternative_names.push_back(std::move(name));
  }
  result.not_before = time_of(X509_get0_notBefore(&certificate));
  result.not_after = time_of(X509_get0_notAfter(&certificate));
  const EVP_PKEY* key = X509_get0_pubkey(&certificate);
  result.has_weak_key = key == nullptr || EVP_PKEY_get_security_bits(key) < kLeastSecurityBits;
  return result;
}

std::string text_of(const X509_NAME* name) {
  return written([&](BIO* out) { X509_NAME_print_ex(out, name, 0, XN_FLAG_RFC2253 & ~ASN1_STRFLGS_ESC_MSB); });
}

config::Fingerprint fingerprint_of(const X509& certificate) {
  config::Fingerprint fingerprint{};
  X509_digest(&certificate, EVP_sha256(), fingerprint.data(), nullptr);
  return fingerprint;
}

std::string public_key_of(const X509& certificate) {
  return written([&](BIO* out) { i2d_X509_PUBKEY_bio(out, X509_get_X509_PUBKEY(&certificate)); });
}

std::string key_id_of(const X509& certificate) {
  config::Fingerprint digest{};
  X509_pubkey_digest(&certificate, EVP_sha256(), digest.data(), nullptr);
  return config::text_of(digest);
}

std::string name_id_of(const X509_NAME* name) {
  return std::to_string(X509_NAME_hash_ex(name, nullptr, nullptr, nullptr));
}

std::string bytes_of(const ASN1_STRING* string) {
  return {reinterpret_cast<const char*>(ASN1_STRING_get0_data(string)),
          static_cast<std::size_t>(ASN1_STRING_length(string))};
}

std::string take_openssl_error() {
  const char* reason = ERR_reason_error_string(ERR_peek_last_error());
  ERR_clear_error();
  return reason != nullptr ? reason : "unknown error";
}

}  // namespace eppgate::net
