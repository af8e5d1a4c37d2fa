#include "gateway/net/tls_socket.h"

#include <cerrno>
#include <memory>
#include <new>

#include <sys/socket.h>

namespace eppgate::net {
namespace {

TlsSocket& socket_of(BIO* bio) { return *static_cast<TlsSocket*>(BIO_get_data(bio)); }

// `direction` is BIO_FLAGS_READ or BIO_FLAGS_WRITE.
int report(BIO* bio, int direction, ssize_t result, std::size_t* count) {
  BIO_clear_retry_flags(bio);
  if (result < 0 && (errno == EAGAIN || errno == EINTR)) BIO_set_flags(bio, direction | BIO_FLAGS_SHOULD_RETRY);
  *count = result < 0 ? 0 : static_cast<std::size_t>(result);
  return result > 0 ? 1 : 0;
}

int refuse(BIO* bio, std::size_t* count) {
  errno = ENOBUFS;
  return report(bio, 0, -1, count);
}

int read_records(BIO* bio, char* data, std::size_t size, std::size_t* count) {
  if (socket_of(bio).is_flooded()) return refuse(bio, count);
  const ssize_t result = recv(socket_of(bio).descriptor, data, size, 0);
  if (result == 0) BIO_set_flags(bio, BIO_FLAGS_IN_EOF);
  return report(bio, BIO_FLAGS_READ, result, count);
}

int write_records(BIO* bio, const char* data, std::size_t size, std::size_t* count) {
  TlsSocket& socket = socket_of(bio);
  if (socket.records == nullptr)
    return report(bio, BIO_FLAGS_WRITE, send(socket.descriptor, data, size, MSG_NOSIGNAL), count);
  if (size > socket.room) return refuse(bio, count);
  socket.room -= size;
  socket.records->append(data, size);
  *count = size;
  return 1;
}

long control(BIO* bio, int command, long /*number*/, void* /*pointer*/) {
  return command == BIO_CTRL_FLUSH || (command == BIO_CTRL_EOF && BIO_test_flags(bio, BIO_FLAGS_IN_EOF) != 0) ? 1 : 0;
}

void count_message(int /*sending*/, int /*version*/, int type, const void* /*bytes*/, std::size_t /*size*/,
                   SSL* /*connection*/, void* socket) {
  if (type == SSL3_RT_HANDSHAKE || type == SSL3_RT_ALERT) ++static_cast<TlsSocket*>(socket)->control_messages;
}

Owned<BIO_METHOD> new_method() {
  Owned<BIO_METHOD> method(BIO_meth_new(BIO_get_new_index() | BIO_TYPE_SOURCE_SINK, "socket with held writes"));
  if (!method) throw std::bad_alloc();
  BIO_meth_set_read_ex(method.get(), read_records);
  BIO_meth_set_write_ex(method.get(), write_records);
  BIO_meth_set_ctrl(method.get(), control);
  return method;
}

}  // namespace

// Without memory for a BIO, the handshake fails.
void TlsSocket::serve(SSL& connection) {
  static const Owned<BIO_METHOD> method = new_method();
  BIO* bio = BIO_new(method.get());
  if (bio == nullptr) return;
  BIO_set_data(bio, this);
  BIO_set_init(bio, 1);
  SSL_set_bio(&connection, bio, bio);
  SSL_set_msg_callback(&connection, count_message);
  SSL_set_msg_callback_arg(&connection, this);
}

}  // namespace eppgate::net
