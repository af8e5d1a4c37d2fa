#include "gateway/xml/namespaces.h"

#include <cstring>

#include "gateway/xml/characters.h"

namespace eppgate::xml {
namespace {

// URIs differ at their end. Only trusted callers add entries, so a weak hash is safe.
std::size_t bucket_of(std::string_view uri) {
  std::uint64_t tail = 0;
  if (uri.size() >= sizeof tail) std::memcpy(&tail, uri.data() + uri.size() - sizeof tail, sizeof tail);
  return (tail + uri.size()) * 0x9E3779B97F4A7C15U >> 56;
}

}  // namespace

NamespaceTable::NamespaceTable() {
  add("");
  add(kXmlUri);
  add("http://www.w3.org/2001/XMLSchema-instance");
}

NamespaceId NamespaceTable::add(std::string_view uri) {
  if (const NamespaceId known = find(uri); known != kUnlistedNamespace) return known;
  const auto id = static_cast<NamespaceId>(uris_.size());
  uris_.emplace_back(uri);
  buckets_[bucket_of(uri)].push_back(id);
  return id;
}

NamespaceId NamespaceTable::find(std::string_view uri) const {
  for (const NamespaceId id : buckets_[bucket_of(uri)]) {
    if (same(uris_[id], uri)) return id;
  }
  return kUnlistedNamespace;
}

}  // namespace eppgate::xml
