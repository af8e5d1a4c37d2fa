#pragma once

#include <map>
#include <mutex>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "gateway/core/trust.h"
#include "gateway/net/certificate_file.h"

namespace eppgate::net {

// A listener's `crl` files. A list whose CA is known is verified as it is read, and any other against the CA that a
// client's chain has under that name. Any thread may use it.
class RevocationLists {
 public:
  struct Due {
    std::chrono::sys_seconds time;
    config::File file;
  };

  // Throws config::Error.
  RevocationLists(const std::vector<config::File>& files, const Certificates& authorities);

  [[nodiscard]] core::Revocation look_up(const core::ChainLink& link, bool is_ca) const;
  [[nodiscard]] bool has_list_from(const X509& authority) const;
  // The CAs that the files hold beside their lists. They are trusted with nothing else.
  [[nodiscard]] const Certificates& signers() const { return signers_; }
  // When the first list is to be replaced.
  [[nodiscard]] const std::optional<Due>& first_due() const { return first_due_; }

 private:
  struct List {
    std::set<std::string> serials;
    bool is_complete_for_cas = true;
    bool is_complete_for_clients = true;
    Owned<X509_CRL> unverified;                        // null if a known CA has signed it
    mutable std::map<std::string, bool> is_signed_by;  // by key, under the lock
  };

  void add(Owned<X509_CRL> list, const config::File& file, const Certificates& authorities);
  [[nodiscard]] bool applies_to(const List& list, const core::ChainLink& link) const;

  std::multimap<std::string, List> lists_;  // by the issuer's name
  Certificates signers_;
  std::optional<Due> first_due_;
  mutable std::mutex mutex_;
};

}  // namespace eppgate::net
