#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "gateway/epp/command.h"
#include "gateway/epp/read_options.h"

namespace eppgate::epp {

// A valid command with the text of its innermost elements cut out. Clients fill templates, so their next command mostly
// has the same markup, and is valid if each new value is.
class FrameTemplate {
 public:
  static constexpr std::size_t kMostValues = 127;

  // `command` was read without a problem under `options`. Null for a login, and wherever a verdict or a field of the
  // command could depend on more than one value.
  static std::unique_ptr<FrameTemplate> of(const Command& command, const ReadOptions& options);

  // True only if CommandReader would accept `frame`, and fill `command` alike. It takes only values that need no
  // decoding.
  bool read(std::string_view frame, Command& command) const;

 private:
  // Some markup, and unless it is the last, the value after it.
  struct Piece {
    std::string markup;
    const schema::SimpleType* type = nullptr;  // null: any text
  };

  // A place in a frame, from the start of a piece.
  struct Place {
    std::uint32_t piece = 0;
    std::uint32_t offset = 0;
  };

  struct Span {
    Place begin;
    Place end;
    bool exists = false;
  };

  struct Key {
    Span element;
    Span inner;
  };

  struct ExtensionSpans {
    Span uri;
    Span name;
    Span element;
  };

  class Maker;

  std::vector<Piece> pieces_;
  Verb verb_ = Verb::unknown;
  Class kind_ = Class::transform;
  Object object_ = Object::none;
  bool only_keys_ = true;
  Span object_uri_;
  Span operation_;
  Span message_id_;
  Span raw_message_id_;
  Span sub_product_;
  Span transaction_;
  Span extension_list_;
  std::vector<Key> keys_;
  std::vector<ExtensionSpans> extensions_;
};

}  // namespace eppgate::epp
