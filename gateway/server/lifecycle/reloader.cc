#include "gateway/server/lifecycle/reloader.h"

#include <utility>

namespace eppgate::server {

void Reloader::request(Completion verdict) {
  wanted_.push_back(std::move(verdict));
  if (running_.empty()) begin();
}

void Reloader::begin() {
  running_ = std::exchange(wanted_, {});
  thread_ = std::jthread([this] {
    std::shared_ptr<const Snapshot> next;
    std::string error;
    try {
      next = load_();
    } catch (const std::exception& failure) {
      error = failure.what();
    }
    mailbox_->post([this, next, error] { finish(next, error); });
  });
}

void Reloader::finish(const std::shared_ptr<const Snapshot>& next, const std::string& error) {
  apply_(next, error, [verdicts = std::exchange(running_, {})](const std::string& outcome) {
    for (const Completion& verdict : verdicts) verdict(outcome);
  });
  if (!wanted_.empty()) begin();
}

}  // namespace eppgate::server
