#include "gateway/mirror/findings.h"

namespace eppgate::mirror {
namespace {

std::uint64_t microseconds_in(core::Duration time) { return static_cast<std::uint64_t>(time.count() / 1000); }

std::string names_in(const Rule& rule, const Copy& copy) {
  constexpr std::size_t kMostNames = 3;
  constexpr std::size_t kLongestName = 255;
  thread_local epp::CommandReader reader;
  reader.read(copy.frame, {rule.grammar, epp::Validation::well_formed, rule.pool->envelope});
  const std::vector<epp::Field>& keys = reader.command().keys;
  std::string names;
  for (const epp::Field& key : std::span(keys).first(std::min(keys.size(), kMostNames))) {
    const std::string name =
        rule.masking == epp::Masking::secrets ? std::string(key.value) : epp::masked_name(key.value);
    names += (names.empty() ? "" : " ") + name.substr(0, kLongestName);
  }
  return keys.size() > kMostNames ? names + " ..." : names;
}

}  // namespace

void Findings::add(const Rule& rule, const Copy& copy, core::Duration mirror_time, std::vector<Difference> differences,
                   core::WallTime now) {
  const Command command{copy.object, copy.verb};
  latencies[command].primary.add(microseconds_in(copy.primary_time));
  latencies[command].mirror.add(microseconds_in(mirror_time));
  if (differences.empty()) return;
  const std::string names = names_in(rule, copy);
  for (Difference& difference : differences) {
    difference.path.resize(std::min(difference.path.size(), kLongestPath));
    const std::pair key(command, difference.path);
    if (groups.size() >= kMaxGroups && !groups.contains(key)) {
      ++ungrouped;
      continue;
    }
    Group& group = groups[key];
    group = {group.count + 1, std::move(difference), copy.identity->registrar, copy.transaction, names, now};
  }
}

}  // namespace eppgate::mirror
