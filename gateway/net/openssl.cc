#include "gateway/net/openssl.h"

#include <array>

#include <openssl/err.h>

#include "config/text_file.h"
#include "gateway/core/secret.h"

namespace eppgate::net {
namespace {

int no_passphrase(char* /*buffer*/, int /*size*/, int /*writing*/, void* /*data*/) { return -1; }

// A sequence whose length takes several bytes, which no text starts with, or is that of the rest.
bool looks_like_der(std::string_view bytes) {
  if (bytes.size() < 2 || bytes[0] != '\x30') return false;
  const auto length = static_cast<unsigned char>(bytes[1]);
  return length >= 0x80 || length == bytes.size() - 2;
}

template <class Object, class ReadPem, class ReadDer>
std::vector<Owned<Object>> read_all(const config::File& file, const std::string& what, ReadPem read_pem,
                                    ReadDer read_der) {
  const core::Secret bytes(config::read_bytes(file));
  const bool is_der = looks_like_der(bytes.view());
  const core::Secret text = is_der ? bytes : core::Secret(config::decode_text(bytes.view(), file.path.string()));
  const Owned<BIO> in(BIO_new_mem_buf(text.view().data(), static_cast<int>(text.view().size())));
  std::vector<Owned<Object>> objects;
  ERR_clear_error();
  while (Object* object = is_der ? read_der(in.get(), nullptr) : read_pem(in.get(), nullptr, no_passphrase, nullptr))
    objects.emplace_back(object);
  const bool damaged = !is_der && ERR_GET_LIB(ERR_peek_last_error()) != ERR_LIB_OSSL_DECODER &&
                       ERR_GET_REASON(ERR_peek_last_error()) != PEM_R_NO_START_LINE;
  ERR_clear_error();
  if (objects.empty() && text.view().find("ENCRYPTED") != std::string_view::npos)
    file.position.fail(file.path.string() + " is encrypted; remove its passphrase");
  if (objects.empty()) file.position.fail(file.path.string() + " holds no " + what);
  if (damaged && !std::is_same_v<Object, EVP_PKEY>) file.position.fail(file.path.string() + " holds a damaged " + what);
  return objects;
}

template <class Write>
std::string written(Write write) {
  const Owned<BIO> out(BIO_new(BIO_s_mem()));
  write(out.get());
  char* data = nullptr;
  const long size = BIO_get_mem_data(out.get(), &data);
  return size > 0 ? std::string(data, static_cast<std::size_t>(size)) : "";
}

std::string text_of(const ASN1_STRING* string) {
  unsigned char* utf8 = nullptr;
  const int size = ASN1_STRING_to_UTF8(&utf8, string);
  std::string text = size > 0 ? std::string(reinterpret_cast<char*>(utf8), static_cast<std::size_t>(size)) : "";
  OPENSSL_free(utf8);
  return text;
}

}  // namespace

std::vector<Owned<X509>> read_certificates(const config::File& file) {
  return read_all<X509>(file, "certificate", PEM_read_bio_X509_AUX, d2i_X509_bio);
}

std::vector<Owned<X509_CRL>> read_revocation_lists(const config::File& file) {
  return read_all<X509_CRL>(file, "revocation list", PEM_read_bio_X509_CRL, d2i_X509_CRL_bio);
}

Owned<EVP_PKEY> read_private_key(const config::File& file) {
  return std::move(read_all<EVP_PKEY>(file, "private key", PEM_read_bio_PrivateKey, d2i_PrivateKey_bio).front());
}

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
  X509_digest(&certificate, EVP_sha256(), result.fingerprint.data(), nullptr);
  const X509_NAME* subject = X509_get_subject_name(&certificate);
  result.subject =
      written([&](BIO* out) { X509_NAME_print_ex(out, subject, 0, XN_FLAG_RFC2253 & ~ASN1_STRFLGS_ESC_MSB); });
  for (int i = X509_NAME_get_index_by_NID(subject, NID_commonName, -1); i >= 0;
       i = X509_NAME_get_index_by_NID(subject, NID_commonName, i)) {
    result.common_name = text_of(X509_NAME_ENTRY_get_data(X509_NAME_get_entry(subject, i)));
  }
  const Owned<GENERAL_NAMES> names(
      static_cast<GENERAL_NAMES*>(X509_get_ext_d2i(&certificate, NID_subject_alt_name, nullptr, nullptr)));
  for (int i = 0; names && i < sk_GENERAL_NAME_num(names.get()); ++i) {
    const GENERAL_NAME* name = sk_GENERAL_NAME_value(names.get(), i);
    if (name->type == GEN_DNS || name->type == GEN_EMAIL || name->type == GEN_URI)
      result.alternative_names.push_back(text_of(name->d.ia5));
  }
  result.not_before = time_of(X509_get0_notBefore(&certificate));
  result.not_after = time_of(X509_get0_notAfter(&certificate));
  return result;
}

std::string key_id_of(const X509& certificate) {
  config::Fingerprint digest{};
  X509_pubkey_digest(&certificate, EVP_sha256(), digest.data(), nullptr);
  return config::text_of(digest);
}

std::string serial_id_of(const X509_NAME* issuer, const ASN1_INTEGER* serial) {
  // The hash is of the name's canonical form, so a list and a certificate may encode it differently.
  return std::to_string(X509_NAME_hash_ex(issuer, nullptr, nullptr, nullptr)) + ':' +
         to_base64({reinterpret_cast<const char*>(ASN1_STRING_get0_data(serial)),
                    static_cast<std::size_t>(ASN1_STRING_length(serial))});
}

std::string take_openssl_error() {
  const char* reason = ERR_reason_error_string(ERR_peek_last_error());
  ERR_clear_error();
  return reason != nullptr ? reason : "unknown error";
}

}  // namespace eppgate::net
