#include "gateway/mirror/copy_order.h"

namespace eppgate::mirror {

CopyOrder::Place::Place(CopyOrder& order, std::vector<upstream::SubjectKey> subjects, bool is_transform,
                        core::Task& task)
    : order_(order), subjects_(std::move(subjects)), is_transform_(is_transform), task_(task) {
  std::ranges::sort(subjects_);
  subjects_.erase(std::unique(subjects_.begin(), subjects_.end()), subjects_.end());
  waits_ = subjects_.size();
  for (const upstream::SubjectKey subject : subjects_) {
    Line& line = order_.lines_[subject];
    line.waiting.push_back(this);
    line.move_up();
  }
}

CopyOrder::Place::~Place() {
  for (const upstream::SubjectKey subject : subjects_) {
    Line& line = order_.lines_[subject];
    const auto place = is_due() ? line.waiting.end() : std::ranges::find(line.waiting, this);
    if (place != line.waiting.end()) {
      line.waiting.erase(place);
    } else {
      --line.at_front;
    }
    line.move_up();
    if (line.at_front == 0) order_.lines_.erase(subject);
  }
}

void CopyOrder::Line::move_up() {
  for (; !waiting.empty(); waiting.pop_front()) {
    Place& next = *waiting.front();
    if (at_front > 0 && (has_transform_at_front || next.is_transform_)) return;
    ++at_front;
    has_transform_at_front = next.is_transform_;
    if (--next.waits_ == 0) next.task_.wake();
  }
}

}  // namespace eppgate::mirror
