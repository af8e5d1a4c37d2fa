#include "gateway/epp/framing.h"

#include <algorithm>
#include <array>

#include <fmt/core.h>

#include "gateway/xml/characters.h"

namespace eppgate::epp {
namespace {

constexpr std::size_t kIdleCapacity = 4096;

}  // namespace

void append_frame(std::string& out, std::string_view document) {
  const std::size_t size = document.size() + kHeaderBytes;
  const std::array header{static_cast<char>(size >> 24), static_cast<char>(size >> 16), static_cast<char>(size >> 8),
                          static_cast<char>(size)};
  out.append(header.data(), header.size()).append(document);
}

void Framer::feed(std::string_view bytes) {
  if (unread_.empty()) {
    unread_ = bytes;
    borrowed_ = true;
    return;
  }
  keep();
  buffer_.erase(0, buffer_.size() - unread_.size());
  unread_ = buffer_.append(bytes);
}

std::size_t Framer::announced() const {
  std::size_t size = 0;
  for (std::size_t i = 0; i < kHeaderBytes; ++i) size = size << 8 | static_cast<unsigned char>(unread_[i]);
  return size;
}

Framer::Status Framer::status() const {
  if (unread_.size() < kHeaderBytes) return unread_.empty() ? Status::empty : Status::partial;
  const std::size_t size = announced();
  if (size <= kHeaderBytes || size > max_frame_) return Status::bad_length;
  return size <= unread_.size() ? Status::whole : Status::partial;
}

std::string_view Framer::take() {
  const std::string_view document = unread_.substr(kHeaderBytes, announced() - kHeaderBytes);
  unread_.remove_prefix(kHeaderBytes + document.size());
  return document;
}

void Framer::keep() {
  if (unread_.empty()) {
    if (buffer_.capacity() > kIdleCapacity) std::string().swap(buffer_);
  } else if (borrowed_) {
    unread_ = buffer_.assign(unread_);
  }
  borrowed_ = false;
}

void Framer::clear() {
  unread_ = {};
  keep();
}

std::string Framer::explain_bad_length() const {
  const std::string_view header = unread_.substr(0, kHeaderBytes);
  if (header == "HTTP") return "an HTTP reply came where an EPP frame should be";
  if (header == "GET " || header == "POST" || header == "HEAD")
    return "an HTTP request came where an EPP frame should be";
  if (header == "<?xm" || header == "<epp") return "XML came without the four-byte length that RFC 5734 puts before it";
  if ((header[0] == '\x15' || header[0] == '\x16') && header[1] == '\x03')
    return "a TLS record came where an EPP frame should be";
  if (std::ranges::all_of(header, [](char c) { return (c >= ' ' && c <= '~') || xml::is_space(c); })) {
    return "text came where a frame's length should be; did the previous length count characters, not bytes?";
  }
  if (announced() <= kHeaderBytes)
    return fmt::format("a frame's length is {}, but must count its own four bytes and a document", announced());
  return fmt::format("a frame of {} bytes is over the limit of {}", announced(), max_frame_);
}

}  // namespace eppgate::epp
