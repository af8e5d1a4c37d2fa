#pragma once

#include "gateway/core/byte_stream.h"
#include "gateway/epp/framing.h"
#include "gateway/upstream/pools/transport.h"

namespace eppgate::upstream {

// RFC 5734 over a byte stream.
class FramedTransport final : public Transport, private core::ByteStreamReader {
 public:
  FramedTransport(std::unique_ptr<core::ByteStream> stream, std::size_t max_reply, TransportReader& reader);
  ~FramedTransport() override;

  void send(const Message& message) override;
  [[nodiscard]] bool is_connected() const override { return stream_->is_connected(); }

 private:
  void on_bytes(std::string_view bytes) override;
  void on_end(std::string_view error) override;

  std::unique_ptr<core::ByteStream> stream_;
  epp::Framer framer_;
  TransportReader& reader_;
};

}  // namespace eppgate::upstream
