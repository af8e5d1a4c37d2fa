"""A registrar's client for EPP over HTTPS, on Python's own HTTP library."""

import http.client
import socket

import frames
from client import PATIENCE, context_for
from frames import Frame


class HttpsClient:
    """Keeps one connection until `close`, and its cookie for good."""

    def __init__(self, gateway, identity="ClientX", listener="web", cookie=None, source=None):
        pki = gateway.lab.pki
        self.address, self.context = gateway.address(listener), context_for(pki.ca, pki.clients[identity])
        self.connection = http.client.HTTPSConnection(
            *self.address, timeout=PATIENCE, context=self.context, source_address=source and (source, 0)
        )
        self.identity, self.cookie, self.response = identity, cookie, None

    def send(self, body, method="POST", **headers):
        headers = {**({"Cookie": self.cookie} if self.cookie else {}), **headers}
        self.connection.request(method, "/epp", body.encode() if isinstance(body, str) else body, headers)

    def read(self):
        self.response = self.connection.getresponse()
        self.cookie = (self.response.getheader("Set-Cookie") or self.cookie or "").split(";")[0]
        return Frame(self.response.read())

    def ask(self, body, **options):
        self.send(body, **options)
        return self.read()

    def expect(self, body, code=1000, **options):
        reply = self.ask(body, **options)
        assert self.response.status == 200 and reply.code == code, reply.text
        return reply

    def log_in(self):
        self.expect(frames.login(self.identity))
        return self

    def close(self):
        self.connection.close()

    def raw(self, data=b""):
        """Another connection, on which `data` has been sent."""
        connection = self.context.wrap_socket(socket.create_connection(self.address, PATIENCE))
        connection.sendall(data)
        return connection


def read_to_end(connection):
    with connection:
        return b"".join(iter(lambda: connection.recv(65536), b""))
