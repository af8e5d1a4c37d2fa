"""A registrar's client."""
import functools
import socket
import ssl

import frames
from frames import Frame, framed

PATIENCE = 30


def read_exactly(connection, count):
    data = b""
    while len(data) < count:
        more = connection.recv(count - len(data))
        if not more:
            raise EOFError
        data += more
    return data


def read_frame(connection):
    return Frame(read_exactly(connection, int.from_bytes(read_exactly(connection, 4), "big") - 4))


@functools.cache
def context_for(ca, identity, version=None):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.set_ciphers("DEFAULT:@SECLEVEL=1")  # so that it will show a weak certificate
    context.load_verify_locations(ca.crt)
    if identity:
        context.load_cert_chain(identity.crt, identity.key_file)
    if version:
        context.minimum_version = context.maximum_version = version
    return context


class Client:
    def __init__(self, address, context, *, preamble=b"", source=None, session=None, greeted=True):
        plain = socket.create_connection(address, PATIENCE, (source, 0) if source else None)
        plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        plain.sendall(preamble)
        self.socket = context.wrap_socket(plain, session=session)
        self.greeting = self.read() if greeted else None

    def send(self, *commands):
        self.socket.sendall(b"".join(framed(each) for each in commands))

    def read(self):
        return read_frame(self.socket)

    def ask(self, command):
        self.send(command)
        return self.read()

    def expect(self, command, code=1000):
        reply = self.ask(command)
        assert reply.code == code, reply.text
        return reply

    def log_in(self, *arguments, **options):
        self.expect(frames.login(*arguments, **options))
        return self

    def is_closed(self):
        """Waits for the close; false if anything else comes."""
        try:
            return self.socket.recv(1) == b""
        except (ConnectionError, ssl.SSLError):
            return True

    def close(self):
        self.socket.close()
