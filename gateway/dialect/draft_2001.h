#pragma once

#include <memory>
#include <string>

#include "gateway/core/byte_stream.h"
#include "gateway/core/scheduler.h"

namespace eppgate::dialect {

struct Options {
  std::string envelope;
  std::size_t max_frame = 0;
};

// Makes a client of the EPP drafts of June 2001 look like one of RFC 5730 and 5734, so that the rest of the
// gateway knows nothing of the dialect.
std::unique_ptr<core::ByteStream> speak_draft_2001(core::Scheduler& scheduler, std::unique_ptr<core::ByteStream> client,
                                                   Options options);

}  // namespace eppgate::dialect
