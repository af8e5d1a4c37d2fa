#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace eppgate::xml {

using NamespaceId = std::uint32_t;

inline constexpr NamespaceId kNoNamespace = 0;
inline constexpr NamespaceId kXmlNamespace = 1;
inline constexpr NamespaceId kSchemaInstanceNamespace = 2;
inline constexpr NamespaceId kUnlistedNamespace = UINT32_MAX;

inline constexpr std::string_view kXmlUri = "http://www.w3.org/XML/1998/namespace";

// Numbers the namespaces that a caller cares about, so that a URI is compared once where it is declared.
class NamespaceTable {
 public:
  NamespaceTable();

  NamespaceId add(std::string_view uri);
  [[nodiscard]] NamespaceId find(std::string_view uri) const;
  [[nodiscard]] std::string_view uri(NamespaceId id) const { return uris_[id]; }
  [[nodiscard]] std::size_t size() const { return uris_.size(); }

 private:
  static constexpr std::size_t kBuckets = 256;

  std::vector<std::string> uris_;
  std::array<std::vector<NamespaceId>, kBuckets> buckets_;
};

}  // namespace eppgate::xml
