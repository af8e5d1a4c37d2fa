"""Peers that misbehave, under a memory cap, beside a session that must keep working."""
import contextlib
import ctypes
import os
import socket

import pytest

import frames
from backend import SILENCE
from frames import check, framed
from lab import meanwhile, until

# A sanitizer maps terabytes.
CAPPED = {"wrapper": [] if os.environ.get("EPPGATE_SANITIZE") else ["prlimit", "--data=%d" % (400 << 20)]}


@contextlib.contextmanager
def beside_a_good_session(gateway):
    client, codes = gateway.session("ClientY"), []

    def work(done):
        while not done.wait(0.01):
            codes.append(client.ask(check()).code)

    with meanwhile(work):
        yield
    assert set(codes + [client.ask(check()).code]) == {1000}


def test_dribbling_bytes_does_not_extend_a_frames_time(lab):
    gateway = lab.gateway(lab.backend(), sessions={"frame_timeout": "1s"}, start=CAPPED)
    with beside_a_good_session(gateway):
        client = gateway.session()
        client.socket.settimeout(0.3)
        for byte in framed(check()):
            client.socket.sendall(bytes([byte]))
            with contextlib.suppress(TimeoutError):
                reply = client.read()
                break
        assert reply.code == 2500 and "did not come within 1s" in reply.reason


def test_a_client_that_floods_and_never_reads_is_stopped_and_closed(lab):
    gateway = lab.gateway(lab.backend(), sessions={"idle_timeout": "2s"}, start=CAPPED)
    with beside_a_good_session(gateway):
        client = gateway.session()
        client.socket.settimeout(1)
        with pytest.raises(OSError):
            for _ in range(1000):
                client.send(*[frames.HELLO] * 5000)
        until(lambda: gateway.metric("closed_connections_total", cause="idle_timeout") == 1)


def test_thousands_of_silent_connections(lab):
    gateway = lab.gateway(lab.backend(), sessions={"login_timeout": "2s", "before_login_per_address": 1500}, start=CAPPED)
    with beside_a_good_session(gateway), contextlib.ExitStack() as stack:
        address = gateway.address()
        crowd = [stack.enter_context(socket.create_connection(address, 30, ("127.0.0.2", 0))) for _ in range(3000)]
        gateway.session().expect(check())
        assert {each.recv(1) for each in crowd} == {b""}
    assert gateway.metric("refused_connections_total") + gateway.metric("handshake_failures_total", cause="timeout") == 3000


def test_half_sent_largest_frames_stay_within_the_budget(lab):
    count = 150 if os.environ.get("EPPGATE_SANITIZE") else 2000
    gateway = lab.gateway(
        lab.backend(),
        start=CAPPED,
        sessions={"buffer_budget": "32MiB", "before_login_per_address": 5000, "login_timeout": "5m", "frame_timeout": "5m"},
    )
    half = (1 << 20).to_bytes(4, "big") + b" " * (1 << 19)
    with beside_a_good_session(gateway):
        for _ in range(count):
            client = gateway.connect()
            client.socket.sendall(half)
        assert "no memory" in client.read().reason
        until(lambda: gateway.metric("closed_connections_total", cause="over_budget") >= count - 70)
        assert gateway.metric("buffered_bytes") < 34 << 20


def test_frames_past_the_scanners_limits_get_a_clear_refusal(lab):
    backend = lab.backend()
    gateway = lab.gateway(backend, start=CAPPED)
    client = gateway.session()
    for inside, reason in [
        ("<a>" * 300000, "nested more than 64"),
        ("<a " + " ".join(f"a{n}=''" for n in range(50000)) + "/>", "32 attributes"),
        ("<a " + " ".join(f"xmlns:a{n}='a'" for n in range(50000)) + "/>", "64 namespaces"),
        ("<" + "a" * 900000, "256 bytes"),
    ]:
        assert reason in client.expect(frames.command(f"<logout>{inside}</logout>"), 2001).reason
    bomb = '<!DOCTYPE epp [<!ENTITY a "aaaaaaaaaa"><!ENTITY b "&a;&a;&a;&a;">]>' + frames.HELLO
    assert "DOCTYPE" in client.expect(bomb, 2001).reason and not backend.seen()


@pytest.mark.parametrize(
    "flood",
    [b"\x7f\xff\xff\xff" + b"x" * 100000, framed("<epp><response><result code='1000'/></response></epp>") * 2000],
    ids=["one frame", "many frames"],
)
def test_a_backend_that_floods_loses_its_link(lab, flood):
    def script(link, command):
        if command.trid == "flood":
            for _ in range(10000):
                link.socket.sendall(flood)
            return SILENCE

    gateway = lab.gateway(lab.backend(script), start=CAPPED)
    with beside_a_good_session(gateway):
        client = gateway.session()
        client.ask(check(trid="flood"))
        assert client.expect(check(trid="after")).trid == "after"
    gateway.logged("over the limit|nothing asked for")


def test_a_key_update_is_fine_but_a_flood_of_them_ends_the_connection(lab):
    """Python's ssl module cannot update keys, so this calls OpenSSL itself."""
    backend = lab.backend()
    gateway, identity = lab.gateway(backend, workers=1, start=CAPPED), lab.pki.clients["ClientX"]
    libssl, pem = ctypes.CDLL("libssl.so.3"), 1
    libssl.TLS_client_method.restype = libssl.SSL_CTX_new.restype = libssl.SSL_new.restype = ctypes.c_void_p
    context = ctypes.c_void_p(libssl.SSL_CTX_new(ctypes.c_void_p(libssl.TLS_client_method())))
    libssl.SSL_CTX_use_certificate_file(context, identity.crt.encode(), pem)
    libssl.SSL_CTX_use_PrivateKey_file(context, identity.key_file.encode(), pem)
    tls = ctypes.c_void_p(libssl.SSL_new(context))

    def read():
        frame = ctypes.create_string_buffer(16384)
        size = libssl.SSL_read(tls, frame, len(frame))
        return frame[4 : max(size, 0)]

    def update_keys(count, then):
        plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 1)
        for _ in range(count):
            libssl.SSL_key_update(tls, 1)
            libssl.SSL_do_handshake(tls)
        libssl.SSL_write(tls, framed(then), len(framed(then)))
        plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 0)
        return read()

    with beside_a_good_session(gateway), socket.create_connection(gateway.address()) as plain:
        libssl.SSL_set_fd(tls, plain.fileno())
        assert libssl.SSL_connect(tls) == 1 and b"<greeting>" in read()
        for command in (frames.login(), frames.info("first.test")):
            assert b'code="1000"' in update_keys(2, command)
        assert update_keys(5000, frames.info("after-the-flood.test")) == b""
        until(lambda: gateway.metric("closed_connections_total", cause="connection_lost") == 1)
    assert [each.names[0] for each in backend.seen("info")] == ["first.test"]
