#include "gateway/dialect/old_framer.h"

#include <algorithm>
#include <utility>

#include "gateway/xml/characters.h"

namespace eppgate::dialect {
namespace {

constexpr std::size_t kLongestEndTag = 80;

bool ends_root(std::string_view tag) {
  while (xml::is_space(tag.back())) tag.remove_suffix(1);
  return tag == "</epp" || (tag.starts_with("</") && tag.ends_with(":epp"));
}

}  // namespace

void OldFramer::feed(std::string_view bytes) {
  scanned_ -= begin_;
  buffer_.erase(0, std::exchange(begin_, 0)).append(bytes);
  skip_space_between_frames();
}

void OldFramer::skip_space_between_frames() {
  while (begin_ == scanned_ && begin_ < buffer_.size() && xml::is_space(buffer_[begin_])) scanned_ = ++begin_;
}

std::optional<std::string_view> OldFramer::take() {
  const std::string_view text = buffer_;
  for (;;) {
    const std::size_t found = text.find(awaited_.empty() ? "<" : awaited_, scanned_);
    if (found == std::string_view::npos) {
      scanned_ = std::max(scanned_, text.size() - std::min(text.size(), awaited_.size()));
      return {};
    }
    if (!awaited_.empty()) {
      scanned_ = found + std::exchange(awaited_, {}).size();
      continue;
    }
    const std::string_view ahead = text.substr(found, kLongestEndTag);
    const std::size_t close = ahead.find_first_of("<>", 1);
    scanned_ = found;
    if (close == std::string_view::npos && ahead.size() < kLongestEndTag) return {};
    scanned_ = found + 1;
    if (ahead.starts_with("<!--")) awaited_ = "-->";
    if (ahead.starts_with("<![CDATA[")) awaited_ = "]]>";
    if (ahead.starts_with("<?")) awaited_ = "?>";
    if (close == std::string_view::npos || ahead[close] != '>' || !ends_root(ahead.substr(0, close))) continue;
    scanned_ = found + close + 1;
    const std::string_view frame = text.substr(begin_, scanned_ - begin_);
    begin_ = scanned_;
    skip_space_between_frames();
    return frame;
  }
}

}  // namespace eppgate::dialect
