#include "gateway/net/revocation_lists.h"

#include <utility>

#include <openssl/err.h>

namespace eppgate::net {

RevocationLists::RevocationLists(const std::vector<config::File>& files, const Certificates& authorities) {
  std::vector<std::pair<Owned<X509_CRL>, const config::File*>> lists;
  for (const config::File& file : files) {
    Bundle bundle = read_bundle(file);
    const bool is_last_chance = lists.empty() && &file == &files.back();
    if (bundle.lists.empty() && (bundle.certificates.empty() || is_last_chance))
      file.position.fail(file.path.string() + " holds no revocation list");
    for (auto& list : bundle.lists) lists.emplace_back(std::move(list), &file);
    for (auto& signer : bundle.certificates) signers_.push_back(std::move(signer));
  }
  for (auto& [list, file] : lists) add(std::move(list), *file, authorities);
}

void RevocationLists::add(Owned<X509_CRL> list, const config::File& file, const Certificates& authorities) {
  const X509_NAME* issuer = X509_CRL_get_issuer(list.get());
  bool is_issuer_known = false;
  bool is_verified = false;
  for (const Certificates* known : {&authorities, &std::as_const(signers_)}) {
    for (const auto& authority : *known) {
      if (X509_NAME_cmp(issuer, X509_get_subject_name(authority.get())) != 0) continue;
      is_issuer_known = true;
      is_verified = is_verified || X509_CRL_verify(list.get(), X509_get0_pubkey(authority.get())) == 1;
    }
  }
  ERR_clear_error();
  if (is_issuer_known && !is_verified) {
    file.position.fail(file.path.string() + " holds a list from " + text_of(issuer) +
                       " that no certificate in client_ca has signed, nor one in crl");
  }
  if (const ASN1_TIME* due = X509_CRL_get0_nextUpdate(list.get());
      due != nullptr && (!first_due_ || time_of(due) < first_due_->time))
    first_due_ = {time_of(due), file};
  List& added = lists_.emplace(name_id_of(issuer), List{})->second;
  const auto* entries = X509_CRL_get_REVOKED(list.get());
  for (int i = 0; i < sk_X509_REVOKED_num(entries); ++i)
    added.serials.insert(bytes_of(X509_REVOKED_get0_serialNumber(sk_X509_REVOKED_value(entries, i))));
  const Owned<ISSUING_DIST_POINT> scope(static_cast<ISSUING_DIST_POINT*>(
      X509_CRL_get_ext_d2i(list.get(), NID_issuing_distribution_point, nullptr, nullptr)));
  const bool is_partial = X509_CRL_get_ext_by_NID(list.get(), NID_delta_crl, -1) >= 0 ||
                          (scope && (scope->onlyattr > 0 || scope->onlysomereasons != nullptr));
  added.is_complete_for_cas = !is_partial && !(scope && scope->onlyuser > 0);
  added.is_complete_for_clients = !is_partial && !(scope && scope->onlyCA > 0);
  if (!is_verified) added.unverified = std::move(list);
}

core::Revocation RevocationLists::look_up(const core::ChainLink& link, bool is_ca) const {
  core::Revocation revocation = core::Revocation::no_list;
  for (auto [each, end] = lists_.equal_range(link.issuer_id); each != end; ++each) {
    if (!applies_to(each->second, link)) continue;
    if (each->second.serials.contains(link.serial)) return core::Revocation::revoked;
    if (is_ca ? each->second.is_complete_for_cas : each->second.is_complete_for_clients)
      revocation = core::Revocation::none;
  }
  return revocation;
}

// Without a key the name decides, or a pinned client could shake off a list by leaving its CA out.
bool RevocationLists::applies_to(const List& list, const core::ChainLink& link) const {
  constexpr std::size_t kMostRememberedKeys = 64;
  if (!list.unverified || link.issuer_key.empty()) return true;
  const std::scoped_lock lock(mutex_);
  if (const auto known = list.is_signed_by.find(link.issuer_key); known != list.is_signed_by.end())
    return known->second;
  const auto* der = reinterpret_cast<const unsigned char*>(link.issuer_key.data());
  const Owned<EVP_PKEY> key(d2i_PUBKEY(nullptr, &der, std::ssize(link.issuer_key)));
  const bool is_signed = key && X509_CRL_verify(list.unverified.get(), key.get()) == 1;
  ERR_clear_error();
  if (list.is_signed_by.size() < kMostRememberedKeys) list.is_signed_by[link.issuer_key] = is_signed;
  return is_signed;
}

bool RevocationLists::has_list_from(const X509& authority) const {
  return lists_.contains(name_id_of(X509_get_subject_name(&authority)));
}

}  // namespace eppgate::net
