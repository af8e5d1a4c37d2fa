#include "gateway/server/admin/timeline.h"

#include <algorithm>

namespace eppgate::server {

void Timeline::add(core::WallTime time, const telemetry::Totals& totals) {
  constexpr std::size_t kMostSamples = 3600;
  Sample sample{.time_ms = std::chrono::floor<std::chrono::milliseconds>(time).time_since_epoch().count(),
                .failed_logins = sum_of(totals, telemetry::kLogins) - sum_of(totals, telemetry::kLogins, {"accepted"}),
                .failed_handshakes = sum_of(totals, telemetry::kHandshakeFailures)};
  for (const auto& [family, series] : totals) {
    for (const auto& [labels, values] : series) {
      if (family == &telemetry::kFailedCommands)
        (labels[0] == "gateway" ? sample.gateway_failures : sample.registry_failures) += values[0];
      if (family == &telemetry::kCommandDuration)
        std::ranges::transform(sample.commands, values, sample.commands.begin(), std::plus());
    }
  }
  const std::scoped_lock lock(mutex_);
  samples_.push_back(sample);
  if (samples_.size() <= kMostSamples) return;
  samples_.pop_front();
  ++dropped_;
}

Json Timeline::write(std::size_t most) const {
  const std::scoped_lock lock(mutex_);
  const std::size_t stride = samples_.size() / most + 1;
  Json written = Json::array();
  for (std::size_t i = 0; i < samples_.size(); ++i) {
    // The same samples each time, or the plot would flicker.
    if ((dropped_ + i) % stride != 0 && i + 1 != samples_.size()) continue;
    const Sample& sample = samples_[i];
    written.push_back({{"time_ms", sample.time_ms},
                       {"gateway_failures", sample.gateway_failures},
                       {"registry_failures", sample.registry_failures},
                       {"failed_logins", sample.failed_logins},
                       {"failed_handshakes", sample.failed_handshakes},
                       {"commands", sample.commands}});
  }
  return written;
}

void Timeline::read(const Json& samples) {
  const std::scoped_lock lock(mutex_);
  samples_.clear();
  for (const Json& each : samples) {
    samples_.push_back({each.at("time_ms"), each.at("gateway_failures"), each.at("registry_failures"),
                        each.at("failed_logins"), each.at("failed_handshakes"), each.at("commands")});
  }
}

}  // namespace eppgate::server
