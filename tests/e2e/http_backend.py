"""HTTP registries that hold the gateway to each front end's contract, with a sandbox behind them."""
import base64
import contextlib
import hashlib
import http.server
import re
import socket
import socketserver
import ssl
import threading
import urllib.parse

import frames
from client import read_frame
from frames import Frame, framed

SESSION_VERBS = ("hello", "login", "logout")


class Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def serve(self):
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.owner.handle(self)

    do_GET = do_POST = serve

    def respond(self, status, body, headers=()):
        self.send_response(status)
        for name, value in [("Content-Type", "application/epp+xml"), ("Content-Length", len(body)), *headers]:
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def only_headers(self, *allowed):
        names = [name.lower() for name in self.headers]
        assert len(names) == len(set(names)) and set(names) <= {"host", "content-length", "content-type", *allowed}, names

    def form(self, last_suffix):
        boundary = re.fullmatch(r"multipart/form-data; boundary=(\S+)", self.headers["Content-Type"])[1].encode()
        first, *parts, last = (b"\r\n" + self.body).split(b"\r\n--" + boundary)
        assert (first, last) == (b"", last_suffix + b"\r\n")
        fields = [re.fullmatch(rb'\r\nContent-Disposition: form-data; name="(\w+)"\r\n\r\n(.*)', part, re.S) for part in parts]
        return [(field[1].decode(), field[2]) for field in fields]


class Server(http.server.ThreadingHTTPServer):
    request_queue_size = 256

    def server_bind(self):
        socketserver.TCPServer.server_bind(self)  # the base class would look its address up in the DNS
        self.server_port = self.server_address[1]

    def handle_error(self, *_):
        pass  # the gateway hangs up on requests that it has given up on


class HttpBackend:
    def __init__(self, sandbox, certificate, tls=None, script=None, host="127.0.0.1", port=0):
        """`script(request, command)` returns true if it has dealt with the request."""
        self.sandbox, self.certificate, self.script = sandbox, certificate, script
        self.sessions, self.commands, self.requests, self.breaches = {}, [], [], []
        self.logged_in = set()
        self.server = Server((host, port), Handler)
        self.server.owner = self
        if tls:
            self.server.socket = tls.wrap_socket(self.server.socket, server_side=True)
        self.port = self.server.server_port
        self.address = f"{host}:{self.port}"
        threading.Thread(target=self.server.serve_forever, args=(0.02,), daemon=True).start()

    def stop(self):
        self.server.shutdown()
        self.server.server_close()
        for request in self.requests:
            with contextlib.suppress(OSError):
                socket.socket.shutdown(request.connection, socket.SHUT_RDWR)

    def seen(self, verb):
        return [each for each in self.commands if each.verb == verb]

    def handle(self, request):
        self.requests.append(request)
        try:
            session, command = self.read(request)
        except (AssertionError, TypeError, KeyError) as breach:
            self.breaches.append((request.requestline, dict(request.headers), breach))
            return request.respond(400, b"breach of contract")
        self.commands.append(command)
        if self.script and self.script(request, command):
            return None
        if session not in self.sessions:
            self.sessions[session] = socket.create_connection(self.sandbox)
            read_frame(self.sessions[session])
        self.sessions[session].sendall(framed(command.raw))
        reply = read_frame(self.sessions[session])
        if (command.verb, reply.code) == ("login", 1000):
            self.logged_in.add(session)
        if command.verb == "logout":
            self.logged_in.discard(session)
        return self.write(request, session, command, reply)

    def write(self, request, session, command, reply):
        request.respond(200, reply.raw)

    @staticmethod
    def path_of(command):
        return f"/epp/{'session' if command.verb in SESSION_VERBS else 'command'}/{command.verb}"


class Nomulus(HttpBackend):
    token = "first-token"

    def read(self, request):
        headers, command = request.headers, Frame(request.body)
        request.only_headers(
            "user-agent",
            "authorization",
            "accept",
            "x-ssl-certificate",
            "nomulus-client-address",
            "x-forwarded-for",
            "nomulus-registrar-id",
            "cookie",
        )
        assert (request.command, request.path, headers["User-Agent"]) == ("POST", "/_dr/epp", "Proxy")
        assert headers["Content-Type"] == headers["Accept"] == "application/epp+xml"
        assert headers["Authorization"] == "Bearer " + self.token
        assert headers["Nomulus-Client-Address"] == headers["X-Forwarded-For"]
        if command.verb != "hello":
            assert headers["X-SSL-Certificate"] == base64.b64encode(hashlib.sha256(self.certificate.der).digest()).decode()[:43]
            assert headers["X-Forwarded-For"] == "127.0.0.1"
        if "Cookie" not in headers:
            assert command.verb == "hello" and "Nomulus-Registrar-Id" not in headers
            return object(), command
        state = base64.urlsafe_b64decode(re.fullmatch("SESSION_INFO=(.+)", headers["Cookie"])[1]).decode()
        clid, number = re.fullmatch(r"clientId=(\S+), session=(\d+)", state).groups()
        assert headers.get("Nomulus-Registrar-Id", "null") == clid
        return list(self.sessions)[int(number)], command

    def write(self, request, session, command, reply):
        clid = (
            command.named("clID")
            if command.verb == "login" and reply.code == 1000
            else request.headers.get("Nomulus-Registrar-Id", "null")
        )
        state = base64.urlsafe_b64encode(f"clientId={clid}, session={list(self.sessions).index(session)}".encode()).decode()
        request.respond(
            200, reply.raw, [("Set-Cookie", f"SESSION_INFO={state}; Path=/")] + [("Epp-Session", "close")] * (reply.code == 1500)
        )


class EppProxy(HttpBackend):
    def read(self, request):
        headers = request.headers
        request.only_headers("user-agent", "cookie", "ssl-client-cert", "ssl-client-s-dn-cn", "x-forwarded-for")
        assert headers["User-Agent"] == "EPP proxy"
        session = re.fullmatch("session=([0-9A-F]{32,})", headers["Cookie"])[1]
        if request.command == "GET":
            assert (request.path, request.body) == ("/epp/session/hello", b"")
            return session, Frame(frames.HELLO.encode())
        fields = request.form(b"--")
        command = Frame(fields[0][1])
        assert fields == [("raw_frame", command.raw), ("frame", command.raw)] + (
            [("clTRID", command.trid.encode())] if command.trid else []
        )
        assert request.path == self.path_of(command)
        assert headers["SSL-CLIENT-CERT"].strip() == ssl.DER_cert_to_PEM_cert(self.certificate.der).replace("\n", " ").strip()
        assert (headers["SSL-CLIENT-S-DN-CN"], headers["X-Forwarded-for"]) == ("ClientX", "127.0.0.1")
        return session, command


class ModEpp(HttpBackend):
    """In implicit mode, unless `auth_status(request)` is replaced."""

    def auth_status(self, _):
        return 404

    def handle(self, request):
        if request.path != "/epp/auth/login":
            return super().handle(request)
        return request.respond(self.auth_status(request), b"<html>No frame</html>")

    def read(self, request):
        headers = request.headers
        request.only_headers("user-agent", "cookie", "authorization")
        assert headers["User-Agent"].startswith("mod_epp/1.10")
        session = re.fullmatch("session=([0-9a-f]{32})", headers["Cookie"])[1]
        if request.command == "GET":
            path, query = request.path.split("?frame=")
            assert path == "/epp/session/hello" and session not in self.sessions and "Authorization" not in headers
            return session, Frame(urllib.parse.unquote_plus(query).encode())
        fields = request.form(b"")
        command = Frame(fields[0][1])
        assert fields == [("frame", command.raw), ("clTRID", (command.trid or "").encode())]
        assert headers["Content-Type"].endswith("=--BOUNDARY--") or b"--BOUNDARY--" in command.raw
        assert request.path == self.path_of(command)
        if command.verb != "hello":
            password = command.named("pw") if command.verb == "login" else frames.PASSWORD
            assert headers["Authorization"] == "Basic " + base64.b64encode(f"ClientX:{password}".encode()).decode()
        return session, command

    def write(self, request, session, command, reply):
        if reply.code == 2200:
            return request.respond(401, b"<html>Unauthorized</html>")
        return request.respond(200, reply.raw, [("X-EPP-Returncode", reply.code)] * (reply.code > 0))


FLAVOURS = {"nomulus": Nomulus, "epp_proxy": EppProxy, "mod_epp": ModEpp}


def settings_of(flavour, **more):
    return {"protocol": flavour, **({"http": {"token_file": "token"}} if flavour == "nomulus" else {}), **more}
