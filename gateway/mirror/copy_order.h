#pragma once

#include <list>
#include <unordered_map>

#include "gateway/upstream/accounts/recent_writes.h"

namespace eppgate::mirror {

// Lets copies out so that those with a subject in common take effect in the order in which they came. Only queries
// overlap.
class CopyOrder {
 public:
  // One copy's place in the line of each of its subjects.
  class Place {
   public:
    // `task` is woken when its turn comes.
    Place(CopyOrder& order, std::vector<upstream::SubjectKey> subjects, bool is_transform, core::Task& task);
    Place(const Place&) = delete;
    Place& operator=(const Place&) = delete;
    ~Place();

    [[nodiscard]] bool is_due() const { return waits_ == 0; }

   private:
    friend class CopyOrder;

    CopyOrder& order_;
    std::vector<upstream::SubjectKey> subjects_;
    const bool is_transform_;
    core::Task& task_;
    std::size_t waits_ = 0;  // the lines in which it is not yet at the front
  };

 private:
  struct Line {
    std::list<Place*> waiting;
    std::size_t at_front = 0;
    bool has_transform_at_front = false;

    void move_up();
  };

  std::unordered_map<upstream::SubjectKey, Line> lines_;
};

}  // namespace eppgate::mirror
