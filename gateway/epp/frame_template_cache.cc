#include "gateway/epp/frame_template_cache.h"

#include <algorithm>
#include <utility>

namespace eppgate::epp {
namespace {

constexpr std::size_t kMostFrameTemplates = 16;
// Learning costs several readings, and a client may never repeat itself.
constexpr std::size_t kMissesLearntAtOnce = 16;
constexpr std::size_t kMissesForALesson = 32;
// Trying every skeleton in vain costs a third of a reading, so with few hits only some frames are tried.
constexpr int kCreditForHit = 2;
constexpr int kMostCredit = 64;
constexpr std::size_t kMissesForATry = 4;

}  // namespace

bool FrameTemplateCache::read(std::string_view frame, const ReadOptions& options, Command& command) {
  if (options.grammar != grammar_ || options.validation != validation_) return false;
  if (credit_ == -kMostCredit && misses_ % kMissesForATry != 0) return false;
  for (std::size_t i = 0; i < frame_templates_.size(); ++i) {
    if (!frame_templates_[i]->read(frame, command)) continue;
    if (i > 0) std::swap(frame_templates_[i], frame_templates_[i - 1]);
    credit_ = std::min(credit_ + kCreditForHit, kMostCredit);
    return true;
  }
  credit_ = std::max(credit_ - 1, -kMostCredit);
  return false;
}

void FrameTemplateCache::learn(const Command& command, const ReadOptions& options) {
  ++misses_;
  if (misses_ > kMissesLearntAtOnce && misses_ % kMissesForALesson != 0) return;
  if (options.grammar != grammar_ || options.validation != validation_) frame_templates_.clear();
  grammar_ = options.grammar;
  validation_ = options.validation;
  std::unique_ptr<FrameTemplate> frame_template = FrameTemplate::of(command, options);
  // One that does not take its own example may be here already.
  if (Command unused; !frame_template || !frame_template->read(command.bytes, unused)) return;
  if (frame_templates_.size() == kMostFrameTemplates) frame_templates_.pop_back();
  frame_templates_.push_back(std::move(frame_template));
}

void FrameTemplateCache::clear() {
  frame_templates_.clear();
  misses_ = 0;
  credit_ = 0;
}

}  // namespace eppgate::epp
