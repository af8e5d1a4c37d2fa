#pragma once

// Reads the little that the gateway needs from a frame that may be ill-formed, as real registries' are.

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "gateway/epp/result.h"

namespace eppgate::epp {

struct ReplyHead {
  enum class Kind : std::uint8_t { not_epp, greeting, response, extension };

  Kind kind = Kind::not_epp;
  Code code = Code::none;  // of a response
  std::size_t bytes = 0;   // at the start of a response, which say this whatever follows; 0 if not known
};

ReplyHead read_reply_head(std::string_view frame);

// Reads one server's replies, which nearly all begin as the last one did.
class ReplyHeadReader {
 public:
  ReplyHead read(std::string_view frame);

 private:
  std::string last_start_;
  ReplyHead last_;
};

// For a server whose first frame was this.
std::string describe_missing_greeting(const ReplyHead& head);

// The raw clTRID at the end of a reply, if it stands there in the usual way.
std::string_view find_echoed_transaction(std::string_view frame);

// Likewise of a command. What it finds in an unusual frame may be other text.
std::string_view find_command_transaction(std::string_view frame);
// The decoded svTRID of a reply.
std::string find_server_transaction(std::string_view frame);

// Raw values, as views of the reply.
struct MessageQueue {
  std::string_view id;
  std::string_view count;
  std::string_view date;
};

std::optional<MessageQueue> find_message_queue(std::string_view utf8_reply);

// What stands between the tags of the last element of this local name, as a view of the frame.
std::string_view find_raw_text(std::string_view utf8_frame, std::string_view name);
// The decoded text of the last element of this local name, or nothing if that text is not legal XML.
std::string find_text(std::string_view frame, std::string_view name);

}  // namespace eppgate::epp
