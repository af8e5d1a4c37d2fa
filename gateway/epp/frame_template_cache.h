#pragma once

#include <memory>
#include <vector>

#include "gateway/epp/frame_template.h"

namespace eppgate::epp {

// The skeletons of one client's latest commands. They point into a grammar, so clear it before that is dropped.
class FrameTemplateCache {
 public:
  // Whether some skeleton takes the frame, and has filled `command`.
  bool read(std::string_view frame, const ReadOptions& options, Command& command);
  // A command that was read without a problem, after read() had not taken it.
  void learn(const Command& command, const ReadOptions& options);
  void clear();

 private:
  std::vector<std::unique_ptr<FrameTemplate>> frame_templates_;  // those that are used most drift to the front
  const schema::Grammar* grammar_ = nullptr;
  Validation validation_ = Validation::known;
  std::size_t misses_ = 0;
  int credit_ = 0;  // rises with each hit, and falls with each miss
};

}  // namespace eppgate::epp
