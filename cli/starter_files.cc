#include "cli/starter_files.h"

#include <algorithm>
#include <cctype>
#include <random>

#include <fcntl.h>
#include <fmt/core.h>

#include "gateway/core/descriptor.h"
#include "gateway/net/openssl.h"

namespace eppgate::cli {
namespace {

constexpr long kValidSeconds = 365L * 24 * 3600;
constexpr std::string_view kFirstCommand = R"(<?xml version="1.0" encoding="UTF-8"?>
<epp xmlns="urn:ietf:params:xml:ns:epp-1.0">
  <command>
    <check>
      <domain:check xmlns:domain="urn:ietf:params:xml:ns:domain-1.0">
        <domain:name>first.test</domain:name>
      </domain:check>
    </check>
    <clTRID>first-check</clTRID>
  </command>
</epp>
)";

struct Identity {
  net::Owned<EVP_PKEY> key{EVP_PKEY_Q_keygen(nullptr, nullptr, "EC", "P-256")};
  net::Owned<X509> certificate{X509_new()};
};

using Extensions = std::initializer_list<std::pair<int, const char*>>;

Identity issue(const std::string& name, const Identity* authority, Extensions extensions) {
  Identity identity;
  X509* certificate = identity.certificate.get();
  const Identity& issuer = authority != nullptr ? *authority : identity;
  std::random_device random;
  X509_set_version(certificate, X509_VERSION_3);
  ASN1_INTEGER_set_uint64(X509_get_serialNumber(certificate), std::uint64_t{random()} << 31 | random());
  X509_gmtime_adj(X509_getm_notBefore(certificate), -3600);
  X509_gmtime_adj(X509_getm_notAfter(certificate), kValidSeconds);
  X509_NAME_add_entry_by_txt(X509_get_subject_name(certificate), "CN", MBSTRING_UTF8,
                             reinterpret_cast<const unsigned char*>(name.c_str()), -1, -1, 0);
  X509_set_issuer_name(certificate, X509_get_subject_name(issuer.certificate.get()));
  X509_set_pubkey(certificate, identity.key.get());
  X509V3_CTX context{};
  X509V3_set_ctx(&context, issuer.certificate.get(), certificate, nullptr, nullptr, 0);
  for (const Extensions list :
       {extensions, Extensions{{NID_subject_key_identifier, "hash"}, {NID_authority_key_identifier, "keyid:always"}}}) {
    for (const auto& [kind, value] : list)
      X509_add_ext(certificate, net::Owned<X509_EXTENSION>(X509V3_EXT_conf_nid(nullptr, &context, kind, value)).get(),
                   -1);
  }
  if (X509_sign(certificate, issuer.key.get(), EVP_sha256()) == 0)
    throw std::runtime_error("cannot make a certificate: " + net::take_openssl_error());
  return identity;
}

void save(const Identity& identity, const std::filesystem::path& folder, const std::string& name) {
  write_new_file(folder / (name + ".crt"), net::to_pem(*identity.certificate));
  write_new_file(folder / (name + ".key"), net::to_pem(*identity.key), true);
}

}  // namespace

void write_new_file(const std::filesystem::path& path, std::string_view text, bool secret) {
  const core::Descriptor file(open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, secret ? 0600 : 0644));
  if (!file || write(file.get(), text.data(), text.size()) != std::ssize(text))
    throw std::runtime_error("cannot write " + path.string() + ": " + core::error_text());
}

std::string write_trial_files(const std::filesystem::path& folder) {
  for (const char* name :
       {"eppgate.yaml", "ca.crt", "server.crt", "server.key", "client.crt", "client.key", "password", "check.xml"}) {
    if (std::filesystem::exists(folder / name))
      throw std::runtime_error((folder / name).string() + " exists; nothing was written");
  }
  std::filesystem::create_directories(folder);
  const Identity authority =
      issue("eppgate test CA", nullptr,
            {{NID_basic_constraints, "critical,CA:TRUE"}, {NID_key_usage, "critical,keyCertSign,cRLSign"}});
  const Identity client = issue(kTrialRegistrar, &authority, {{NID_ext_key_usage, "clientAuth"}});
  write_new_file(folder / "ca.crt", net::to_pem(*authority.certificate));
  save(issue("localhost", &authority,
             {{NID_ext_key_usage, "serverAuth"}, {NID_subject_alt_name, "DNS:localhost,IP:127.0.0.1,IP:::1"}}),
       folder, "server");
  save(client, folder, "client");
  write_new_file(folder / "password", std::string(kTrialPassword) + '\n', true);
  write_new_file(folder / "check.xml", kFirstCommand);
  return config::text_of(net::describe(*client.certificate).fingerprint);
}

std::string shell_word(const std::string& text) {
  const auto is_plain = [](unsigned char c) {
    return std::isalnum(c) != 0 || std::string_view("/._-+:").find(static_cast<char>(c)) != std::string_view::npos;
  };
  if (std::ranges::all_of(text, is_plain)) return text;
  std::string word = "'";
  for (const char c : text) word += c == '\'' ? std::string("'\\''") : std::string{c};
  return word + '\'';
}

std::string trial_command(const std::filesystem::path& folder, const std::string& server) {
  return fmt::format(
      "{2} send --server {1} --wait 10s --ca {0}ca.crt \\\n    --certificate {0}client.crt --key {0}client.key \\\n    "
      "--id {3} "
      "--password-file {0}password {0}check.xml",
      shell_word((folder / "").string()), server, shell_word(program_invocation_name), kTrialRegistrar);
}

}  // namespace eppgate::cli
