#include "gateway/session/connection.h"

#include <algorithm>
#include <utility>

#include "gateway/telemetry/families.h"

namespace eppgate::session {
namespace {

constexpr std::size_t kReadAheadBytes = 32 * config::kKiB;

}  // namespace

Connection::Connection(Context& context, std::unique_ptr<core::ByteStream> stream, core::ByteStreamReader& reader)
    : context_(context), stream_(std::move(stream)), framer_(context.config()->settings.sessions.max_frame) {
  stream_->set_reader(reader);
}

Connection::~Connection() {
  context_.count_buffered(-static_cast<std::int64_t>(counted_bytes_));
  context_.count(telemetry::kClosedConnections, {std::string(end_cause())});
}

void Connection::greet(const epp::GreetingTemplate& greeting) {
  greeting.write(context_.scratch, context_.scheduler.wall());
  write(context_.scratch);
  phase_ = Phase::open;
}

std::string_view Connection::take_frame() {
  partial_since_ = core::kNever;
  return framer_.take();
}

bool Connection::pace_input(bool has_room, std::size_t queued_bytes) {
  const std::size_t unread = framer_.buffered() + (stream_ ? stream_->held_input() : 0);
  const std::size_t holding = unread + queued_bytes;
  const std::int64_t growth = static_cast<std::int64_t>(holding) - static_cast<std::int64_t>(counted_bytes_);
  counted_bytes_ = holding;
  const bool affordable = context_.count_buffered(growth);
  if (is_ending()) return true;
  if (!affordable && growth > 0 && has_room && unread > kBytesOutsideBudget) return false;
  const bool wanted = has_room || framer_.buffered() < kReadAheadBytes;
  if (wanted && !reading_) fed_at_ = context_.scheduler.now();  // a close may have been waiting unread
  if (std::exchange(reading_, wanted) != wanted) stream_->set_reading(wanted);
  partial_since_ = has_room && unread > 0 ? std::min(partial_since_, context_.scheduler.now()) : core::kNever;
  return true;
}

void Connection::stop_input(std::string_view cause) {
  framer_.clear();
  if (is_ending()) return;
  phase_ = Phase::closing;
  end_cause_ = cause;
}

void Connection::close(std::string_view cause) {
  stop_input(cause);
  phase_ = Phase::closed;
  stream_.reset();
}

}  // namespace eppgate::session
