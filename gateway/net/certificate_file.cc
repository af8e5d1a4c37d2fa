#include "gateway/net/certificate_file.h"

#include <algorithm>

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

// Takes an object from the start of `der`, which stays as it is if there is none.
template <class Object>
Owned<Object> take_der(Object* (*decode)(Object**, const unsigned char**, long), std::string_view& der) {
  const auto* next = reinterpret_cast<const unsigned char*>(der.data());
  Owned<Object> object(decode(nullptr, &next, std::ssize(der)));
  if (object) der = {reinterpret_cast<const char*>(next), der.end()};
  ERR_clear_error();
  return object;
}

void refuse_other_formats(const config::File& file, std::string_view bytes, bool wants_key) {
  const std::string name = file.path.string();
  const std::string word = name.find(' ') == std::string::npos ? name : '\'' + name + '\'';
  if (bytes.starts_with("\xFE\xED\xFE\xED"))
    file.position.fail(
        name + " is a Java key store; convert it with: keytool -exportcert -rfc -alias ALIAS -keystore " + word);
  if (take_der(d2i_X509_REQ, bytes))
    file.position.fail(name + " is a request for a certificate, and not the certificate");
  if (!take_der(d2i_PKCS12, bytes)) return;
  file.position.fail(name + " is in the format PKCS#12; convert it with: openssl pkcs12 -legacy -in " + word +
                     (wants_key ? " -nocerts -nodes -out key.pem" : " -nokeys -out certificate.pem"));
}

// `cat` joins files without a newline between them, and OpenSSL then reads neither block.
core::Secret pem_text_of(const config::File& file, std::string_view bytes) {
  constexpr std::string_view kDashes = "-----";
  const core::Secret decoded(config::decode_text(bytes, file.path.string()));
  std::string_view rest = decoded.view();
  std::string text;
  text.reserve(2 * rest.size());  // so that growing leaves no copy of a key
  for (std::size_t end = rest.find("-----END "); end != std::string_view::npos; end = rest.find("-----END ")) {
    const std::size_t closing = rest.find(kDashes, end + kDashes.size());
    if (closing == std::string_view::npos) break;
    text.append(rest.substr(0, closing + kDashes.size())).append("\n");
    rest.remove_prefix(closing + kDashes.size());
  }
  text.append(rest);
  // Mail indents and quotes.
  bool is_in_margin = true;
  std::size_t kept = 0;
  for (const char c : text) {
    if (is_in_margin && (c == ' ' || c == '\t' || c == '>')) continue;
    is_in_margin = c == '\n';
    text[kept++] = c;
  }
  std::fill(text.begin() + static_cast<std::ptrdiff_t>(kept), text.end(), '\n');
  return core::Secret(std::move(text));
}

Owned<BIO> input_from(std::string_view bytes) {
  return Owned<BIO>(BIO_new_mem_buf(bytes.data(), static_cast<int>(bytes.size())));
}

// Those that issued none of the others; of several such, those that are no CA.
std::vector<X509*> leaves_of(const Certificates& certificates) {
  std::vector<X509*> leaves;
  for (const auto& candidate : certificates) {
    const auto is_its_child = [&](const auto& other) {
      return X509_cmp(candidate.get(), other.get()) != 0 &&
             X509_check_issued(candidate.get(), other.get()) == X509_V_OK;
    };
    const auto is_its_twin = [&](const X509* other) { return X509_cmp(candidate.get(), other) == 0; };
    if (std::ranges::none_of(certificates, is_its_child) && std::ranges::none_of(leaves, is_its_twin))
      leaves.push_back(candidate.get());
  }
  if (leaves.size() > 1) std::erase_if(leaves, [](X509* each) { return X509_check_ca(each) != 0; });
  return leaves;
}

// False unless there is exactly one.
bool put_leaf_first(Certificates& certificates) {
  const std::vector<X509*> leaves = leaves_of(certificates);
  if (leaves.size() != 1) return false;
  const auto leaf = std::ranges::find(certificates, leaves[0], &Owned<X509>::get);
  std::rotate(certificates.begin(), leaf, leaf + 1);
  return true;
}

void add_signed_data(Bundle& bundle, const PKCS7_SIGNED& data) {
  Certificates certificates;
  while (X509* certificate = sk_X509_shift(data.cert)) certificates.emplace_back(certificate);
  put_leaf_first(certificates);  // the format keeps no order
  std::ranges::move(certificates, std::back_inserter(bundle.certificates));
  while (X509_CRL* list = sk_X509_CRL_shift(data.crl)) bundle.lists.emplace_back(list);
}

// By content and not by label, since some CAs label PKCS#7 as a certificate.
bool take_object(Bundle& bundle, std::string_view& der, bool has_trust_settings) {
  if (auto certificate = take_der(has_trust_settings ? d2i_X509_AUX : d2i_X509, der)) {
    bundle.certificates.push_back(std::move(certificate));
  } else if (auto list = take_der(d2i_X509_CRL, der)) {
    bundle.lists.push_back(std::move(list));
  } else if (const auto data = take_der(d2i_PKCS7, der);
             data && PKCS7_type_is_signed(data) && data->d.sign != nullptr) {
    add_signed_data(bundle, *data->d.sign);
  } else {
    return false;
  }
  return true;
}

struct PemBlock {
  PemBlock() = default;
  PemBlock(const PemBlock&) = delete;
  PemBlock& operator=(const PemBlock&) = delete;
  ~PemBlock() {
    OPENSSL_free(label);
    OPENSSL_free(headers);
    OPENSSL_clear_free(data, static_cast<std::size_t>(size));
  }

  char* label = nullptr;
  char* headers = nullptr;
  unsigned char* data = nullptr;
  long size = 0;
};

Bundle read_pem(const config::File& file, std::string_view bytes) {
  const core::Secret text = pem_text_of(file, bytes);
  const Owned<BIO> in = input_from(text.view());
  Bundle bundle;
  std::string other;  // a block of another kind, which may explain an empty bundle
  bool is_damaged = false;
  while (!is_damaged) {
    PemBlock block;
    ERR_clear_error();
    if (PEM_read_bio(in.get(), &block.label, &block.headers, &block.data, &block.size) != 1) {
      is_damaged = ERR_GET_REASON(ERR_peek_last_error()) != PEM_R_NO_START_LINE;
      break;
    }
    const std::string_view label = block.label;
    std::string_view der(reinterpret_cast<const char*>(block.data), static_cast<std::size_t>(block.size));
    if (label.ends_with("KEY") || take_object(bundle, der, true)) continue;
    is_damaged = label.ends_with("CERTIFICATE") || label.ends_with("CRL") || label.ends_with("PKCS7");
    other = der;
  }
  ERR_clear_error();
  if (is_damaged) file.position.fail(file.path.string() + " holds a damaged certificate or revocation list");
  if (bundle.certificates.empty() && bundle.lists.empty()) refuse_other_formats(file, other, false);
  return bundle;
}

}  // namespace

Bundle read_bundle(const config::File& file) {
  const core::Secret bytes(config::read_bytes(file));
  refuse_other_formats(file, bytes.view(), false);
  if (!looks_like_der(bytes.view())) return read_pem(file, bytes.view());
  Bundle bundle;
  std::string_view der = bytes.view();
  while (!der.empty() && take_object(bundle, der, false)) {
  }
  return bundle;
}

Certificates read_certificates(const config::File& file) {
  Certificates certificates = read_bundle(file).certificates;
  if (certificates.empty()) file.position.fail(file.path.string() + " holds no certificate");
  return certificates;
}

Certificates read_chain(const config::File& file) {
  Certificates certificates = read_certificates(file);
  if (!put_leaf_first(certificates))
    file.position.fail(file.path.string() + " holds certificates that are not one chain; give each its own file");
  return certificates;
}

Owned<STACK_OF(X509)> stack_of(const Certificates& certificates) {
  Owned<STACK_OF(X509)> stack(sk_X509_new_null());
  for (const auto& each : certificates) sk_X509_push(stack.get(), each.get());
  return stack;
}

Owned<EVP_PKEY> read_private_key(const config::File& file) {
  const core::Secret bytes(config::read_bytes(file));
  refuse_other_formats(file, bytes.view(), true);
  const bool is_der = looks_like_der(bytes.view());
  const core::Secret text = is_der ? bytes : pem_text_of(file, bytes.view());
  const Owned<BIO> in = input_from(text.view());
  Owned<EVP_PKEY> key(is_der ? d2i_PrivateKey_bio(in.get(), nullptr)
                             : PEM_read_bio_PrivateKey(in.get(), nullptr, no_passphrase, nullptr));
  ERR_clear_error();
  if (!key && text.view().find("ENCRYPTED") != std::string_view::npos)
    file.position.fail(file.path.string() + " is encrypted; remove its passphrase");
  if (!key) file.position.fail(file.path.string() + " holds no private key");
  return key;
}

}  // namespace eppgate::net
