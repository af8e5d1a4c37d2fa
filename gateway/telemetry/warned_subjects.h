#pragma once

#include <mutex>
#include <set>
#include <string>

namespace eppgate::telemetry {

// For warnings that are given once. It is bounded, since registrars choose some of the subjects. Any thread may use it.
class WarnedSubjects {
 public:
  // True the first time.
  bool add(const std::string& subject) {
    const std::scoped_lock lock(mutex_);
    return subjects_.size() < kMostSubjects && subjects_.insert(subject.substr(0, kLongestSubject)).second;
  }

 private:
  static constexpr std::size_t kMostSubjects = 1000;
  static constexpr std::size_t kLongestSubject = 512;

  std::mutex mutex_;
  std::set<std::string> subjects_;
};

}  // namespace eppgate::telemetry
