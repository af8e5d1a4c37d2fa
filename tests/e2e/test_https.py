"""EPP over HTTPS for registrars."""

import contextlib
import os
import pathlib
import re
import socket
import struct
import threading

import pytest

import frames
from backend import DROP, held_until, response
from client import PATIENCE, Client, context_for, read_frame
from frames import HELLO, Frame, check, create, info, login, logout, on
from https_client import HttpsClient, read_to_end
from lab import eppgate, in_threads, records, run, until
from test_upgrade import is_alive, upgrade


def web_gateway(lab, backend, **settings):
    return lab.gateway(backend, listeners=[lab.listener(), lab.listener("web", transport="https")], **settings)


def post(body, cookie="", more=""):
    return f"POST / HTTP/1.1\r\nHost: a\r\nCookie: {cookie}\r\n{more}Content-Length: {len(body)}\r\n\r\n{body}".encode()


def by_curl(lab, url, files, keeps_alive):
    client = lab.pki.clients["ClientX"]
    usual = ["-sS", "--noproxy", "*", "--cacert", lab.pki.ca.crt, "--cert", client.crt, "--key", client.key_file, "-w", "\n"]
    usual += ["-b", lab.folder / "jar", "-c", lab.folder / "jar", url]
    if keeps_alive:
        return run("curl", *[word for file in files for word in ("--next", *usual, "--data-binary", f"@{file}")][1:])
    return "".join(run("curl", *usual, "--data-binary", f"@{file}") for file in files)


def by_lwp(lab, url, files, keeps_alive):
    client, script = lab.pki.clients["ClientX"], pathlib.Path(__file__).with_name("lwp_session.pl")
    return run("perl", script, url, lab.pki.ca.crt, client.crt, client.key_file, str(int(keeps_alive)), *files)


@pytest.mark.parametrize("keeps_alive", [True, False])
@pytest.mark.parametrize("program", [by_curl, by_lwp])
def test_real_clients_run_a_life_cycle(lab, program, keeps_alive):
    gateway = web_gateway(lab, lab.sandbox())
    steps = [
        (HELLO, 0),
        (info(), 2002),
        (login(), 1000),
        (check("a.test"), 1000),
        (frames.create_contact(details=frames.postal(name="A+B %41 &amp; C=D")), 1000),
        (on("contact", "info", "<~id>holder-1</~id>"), 1000),
        (create("a.test", "<~registrant>holder-1</~registrant>", trid="twice"), 1000),
        (create("a.test", "<~registrant>holder-1</~registrant>", trid="twice"), 2302),
        (on("domain", "update", f"<~name>a.test</~name><~chg>{frames.auth('another-1')}</~chg>"), 1000),
        (info(), 1000),
        (frames.poll(), 1300),
        (on("domain", "delete", "<~name>a.test</~name>"), 1000),
        (logout(), 1500),
        (info(), 2002),
    ]
    files = [lab.folder / f"{number}.xml" for number in range(len(steps))]
    for file, (frame, _) in zip(files, steps):
        file.write_text(frame)
    printed = program(lab, f"https://localhost:{gateway.address('web')[1]}/epp", files, keeps_alive)
    replies = [Frame(line.encode()).valid() for line in printed.splitlines()]
    assert [reply.code for reply in replies] == [code for _, code in steps]
    assert replies[5].one("//contact:name") == "A+B %41 & C=D" and replies[9].one("//domain:pw") == "another-1"
    assert gateway.metric("handshakes_total") == (1 if keeps_alive else len(steps))


def test_every_way_to_ask_for_the_greeting(lab):
    client = HttpsClient(web_gateway(lab, lab.backend()))
    for _ in ("before the login", "after it"):
        for options in ({"body": None, "method": "GET"}, {"body": ""}, {"body": HELLO, "Content-Type": "image/png"}):
            assert client.ask(**options).valid().named("svID") == "Scripted registry"
            assert client.response.status == 200 and client.response.getheader("Content-Type") == "application/epp+xml"
            assert client.response.getheader("Cache-Control") == "no-store"
        client.ask(login())
    client.expect(check())


def test_the_cookie_is_new_at_the_login_bound_to_its_client_and_in_no_output(lab):
    registrars = [lab.registrar(networks=["127.0.0.0/30"]), lab.registrar("ClientY")]
    backend = lab.backend()
    gateway = web_gateway(lab, backend, registrars=registrars, log={"level": "debug"}, audit={"path": "audit.log", "frames": True})
    client = HttpsClient(gateway)
    client.ask(HELLO)
    before = client.cookie
    cookie = client.log_in().cookie
    assert before and cookie != before and {"Secure", "HttpOnly"} <= set(client.response.getheader("Set-Cookie").split("; "))
    for options in ({"cookie": before}, {"cookie": cookie, "identity": "ClientY"}, {"cookie": cookie, "source": "127.0.0.9"}):
        assert HttpsClient(gateway, **options).expect(check(trid="mine"), 2002).valid().trid == "mine"
    client.expect(check(), 2002, Cookie="1")
    assert backend.seen() == []
    HttpsClient(gateway, cookie=f"1; a=b;{cookie}; 1", source="127.0.0.2").expect(check())
    until(lambda: len(records(lab)) == 6)
    outputs = [gateway.log, records(lab), gateway.get("/metrics"), gateway.ctl("sessions"), gateway.ctl("history")]
    assert cookie.split("=")[1][:16] not in str(outputs)


def test_concurrent_requests_of_one_session_run_in_turn_on_any_worker(lab, mode):
    backend = lab.backend()
    gateway = web_gateway(lab, backend, pool={"sessions": mode, "pipeline": 8}, workers=3)
    cookie = HttpsClient(gateway).log_in().cookie

    def work(number):
        client = HttpsClient(gateway, cookie=cookie)
        for name in (f"n{number}-{step}.test" for step in range(10)):
            assert client.expect(create(name, trid=name)).trid == name
            assert client.expect(check(name)).availability == [(name, "true")]
            if number % 2:
                client.close()

    in_threads(work, range(12))
    assert len(backend.seen("create")) == 120 and len(backend.seen("login")) == 1


def test_filters_limits_and_ctl_apply(lab):
    filters = [{"rate_limit": {"match": {"commands": "create"}, "rate": "1/h"}}]
    gateway = web_gateway(lab, lab.backend(), filters=filters, sessions={"per_registrar": 1})
    client = HttpsClient(gateway).log_in()
    client.expect(create())
    assert client.ask(create("b.test")).code >= 2000 and client.expect("<epp", 2001).reason
    gateway.connect().expect(login(), 2502)
    (session,) = [each for each in gateway.ctl("sessions") if each["registrar"]]
    assert session["listener"] == "web"
    gateway.ctl("kick", session["id"])
    until(lambda: gateway.metric("sessions") == 0)
    client.expect(check(), 2002)
    client.log_in().expect(check())


def test_an_unknown_outcome_is_a_502_and_its_resend_gets_2002(lab, mode):
    backend = lab.backend(lambda _, command: DROP if command.verb == "create" else None)
    client, purchase = HttpsClient(web_gateway(lab, backend, pool={"sessions": mode})).log_in(), create()
    assert "unknown" in client.ask(purchase).text and client.response.status == 502
    client.expect(purchase, 2002)
    assert len(backend.seen("create")) == 1


@pytest.mark.parametrize("breaks", ["before the reply", "after the reply"])
def test_a_resend_gets_the_first_reply_and_reaches_no_registry(lab, breaks):
    released = threading.Event()
    backend = lab.backend(held_until(released))
    gateway = web_gateway(lab, backend)
    client, purchase = HttpsClient(gateway).log_in(), create(trid="")
    client.send(purchase)
    until(lambda: backend.seen("create"))
    if breaks == "after the reply":
        released.set()
        until(lambda: gateway.metric("commands_total", command="create"))
        HttpsClient(gateway, cookie=client.cookie).expect(create("other.test"))
    client.close()
    client.send(purchase)
    released.set()
    first = client.read()
    assert first.code == 1000 and [each.names for each in backend.seen("create")].count(["a.test"]) == 1
    assert gateway.metric("https_resends_total") == 1
    client.close()
    assert client.expect(purchase).named("svTRID") != first.named("svTRID"), "with the new cookie it is meant"


def test_a_resend_is_safe_after_pipelining_and_when_its_reply_is_no_longer_kept(lab):
    backend = lab.backend(lambda _, command: response(command, data=" " * 300_000) if command.names == ["big.test"] else None)
    gateway = web_gateway(lab, backend)
    client, purchase = HttpsClient(gateway).log_in(), create()
    cookie, connection = client.cookie, client.raw(post(purchase, client.cookie))
    until(lambda: gateway.metric("commands_total", command="create"))
    connection.sendall(post(check(), cookie))
    until(lambda: backend.seen("check"))
    HttpsClient(gateway, cookie=cookie).expect(purchase)
    client.expect(create("big.test"))
    late = HttpsClient(gateway, cookie=cookie)
    assert "run before" in late.ask(purchase).text and late.response.status == 409
    assert [each.names for each in backend.seen("create")] == [["a.test"], ["big.test"]]


def test_requests_that_wait_count_against_the_budget_but_not_as_strangers(lab):
    released = threading.Event()
    backend = lab.backend(held_until(released))
    limits = {"buffer_budget": "1MiB", "before_login_per_address": 2}
    gateway = web_gateway(lab, backend, workers=1, sessions=limits, audit={"path": "audit.log"})
    client = HttpsClient(gateway).log_in()
    client.send(create())
    until(lambda: backend.seen("create"))
    waiting, large = [], check(trid="") + " " * 300_000
    for count in range(1, 4):
        waiting.append(HttpsClient(gateway, cookie=client.cookie))
        waiting[-1].send(large)
        until(lambda: gateway.metric("buffered_bytes") > count * len(large))
    assert b" 503 " in read_to_end(client.raw(post(large, client.cookie)))
    client.connection.sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    client.close()
    until(lambda: gateway.metric("connections") == 3)
    released.set()
    assert [each.read().code for each in waiting] == [1000] * 3
    assert until(lambda: [each["delivered"] for each in records(lab) if each["command"] == "create"]) == [False]


def test_a_change_of_password_with_an_unknown_outcome_is_not_sent_again(lab):
    backend = lab.backend(lambda _, command: DROP if command.named("newPW") else None)
    client, change = HttpsClient(web_gateway(lab, backend)), login(new="new-pass-12")
    for _ in range(2):
        assert "unknown" in client.ask(change).text and client.response.status == 502
    assert len(backend.seen("login")) == 1
    client.log_in()


def test_libcurl_resends_a_create_whose_reply_is_lost(lab):
    backend = lab.backend()
    gateway = web_gateway(lab, backend)
    listener = socket.create_server(("127.0.0.1", 0))
    lab.closers.append(listener.close)

    def pass_on(near, far):
        with contextlib.suppress(ConnectionError):  # curl may end with a reset
            while data := near.recv(65536):
                far.sendall(data)

    def relay(loses_reply):
        near, far = listener.accept()[0], socket.create_connection(gateway.address("web"))
        threading.Thread(target=pass_on, args=(near, far), daemon=True).start()
        while (data := far.recv(65536)) and not (loses_reply and backend.seen("create")):
            near.sendall(data)
        if loses_reply:
            near.shutdown(socket.SHUT_RDWR)

    threading.Thread(target=lambda: [relay(True), relay(False)], daemon=True).start()
    files = [lab.folder / "login.xml", lab.folder / "create.xml"]
    for file, frame in zip(files, (login(), create())):
        file.write_text(frame)
    printed = by_curl(lab, f"https://localhost:{listener.getsockname()[1]}/", files, True)
    assert re.findall(r'code="(\d+)"', printed) == ["1000", "1000"]
    assert len(backend.seen("create")) == gateway.metric("https_resends_total") == 1


def test_a_resent_change_of_password_gets_its_session(lab):
    backend = lab.backend()
    gateway = web_gateway(lab, backend)
    client, change = HttpsClient(gateway), login(new="new-pass-12")
    client.send(change)
    until(lambda: gateway.metric("sessions"))
    client.close()
    client.expect(change)
    client.expect(check())
    assert len(backend.seen("login")) == 1


def test_a_create_that_its_client_gave_up_in_a_pause_is_not_sent(lab):
    backend = lab.backend()
    gateway = web_gateway(lab, backend)
    client = HttpsClient(gateway).log_in()
    gateway.ctl("pause", "main")
    client.send(create())
    until(lambda: gateway.metric("queued_commands"))
    client.close()
    until(lambda: gateway.metric("sessions") == 0)
    gateway.ctl("resume", "main")
    client.expect(check(), 2002)
    assert backend.seen() == []


def test_chunks_continue_pipelining_and_http_1_0(lab):
    client = HttpsClient(web_gateway(lab, lab.backend())).log_in()
    frame = check("chunked.test").encode()
    assert client.expect(iter([frame[:7], frame[7:]])).availability == [("chunked.test", "true")]
    head, body = post(check(), client.cookie, "Expect: 100-continue\r\nConnection: close\r\n").split(b"\r\n\r\n")
    connection = client.raw(head + b"\r\n\r\n")
    assert connection.recv(100) == b"HTTP/1.1 100 Continue\r\n\r\n"
    connection.sendall(body)
    assert b'code="1000"' in read_to_end(connection)
    requests = [post(check(f"n{number}.test"), client.cookie) + b"\r\n" for number in range(300)]
    answers = read_to_end(client.raw(b"".join(requests) + post(HELLO).replace(b"HTTP/1.1", b"HTTP/1.0")))
    assert re.findall(rb">n(\d+)\.test", answers) == [b"%d" % number for number in range(300)] and b"<greeting>" in answers


def test_bad_requests_get_their_status_a_reason_and_a_close(lab):
    backend = lab.backend()
    gateway = web_gateway(lab, backend, sessions={"max_frame": "2KiB"})
    client = HttpsClient(gateway).log_in()
    body = create()
    length, chunked, chunks = f"Content-Length: {len(body)}", "Transfer-Encoding: chunked", f"{len(body):x}\r\n{body}\r\n0\r\n\r\n"
    cases = [
        *[(400, fields, chunks) for fields in ([length, chunked], [chunked, length], [chunked, chunked], [length, "Content-Length: 1"])],
        *[(400, [f"Transfer-Encoding: {each}", length], body) for each in ("identity", "gzip", "")],
        *[(400, [f"Transfer-Encoding: {each}"], chunks) for each in ("gzip, chunked", "chunked, gzip", "xchunked")],
        *[(400, [f"Content-Length: {each}"], body) for each in ("-1", "+5", "0x10", "1 2", "5, 5", "", "9" * 30)],
        (400, [length, length], body),
        (400, [length.replace(":", " :")], body),
        (400, [chunked], chunks.replace("\r\n0", "XX0")),
        (400, [chunked], "f" * 20 + "\r\n"),
        (413, ["Content-Length: 3000", "Expect: 100-continue"], ""),
        (413, [chunked], chunks[:-5] * 10),
        (415, [length, "Content-Encoding: gzip"], body),
        (417, [length, "Expect: more"], body),
        (431, ["A: b"] * 3000, ""),
        (431, [chunked], "1;" + "a" * 17000),
    ]
    for status, fields, rest in cases:
        request = "\r\n".join(["POST / HTTP/1.1", f"Cookie: {client.cookie}", *fields, "", rest])
        answer = read_to_end(client.raw(request.encode() + post(body, client.cookie)))
        assert re.findall(rb"HTTP/1.1 (\d+) ", answer) == [b"%d" % status] and not answer.endswith(b"\r\n\r\n"), fields[:2]
    assert b"405" in read_to_end(client.raw(b"PUT / HTTP/1.1\r\n\r\n")) and backend.seen() == []
    assert gateway.metric("https_responses_total", status="431") == 2 and "ambiguous" in str(gateway.ctl("history"))
    client.expect(check())


def test_waits_and_clients_that_have_not_logged_in_are_limited(lab):
    gateway = web_gateway(lab, lab.backend(), sessions={"login_timeout": "2s", "before_login_per_address": 2, "idle_timeout": "2s"})
    for _ in range(3):
        (client := HttpsClient(gateway)).log_in()
    slow, greeted = client.raw(b"POST / HTTP/1.1\r\nContent-Length: 9\r\n\r\n<"), client.raw(post(HELLO))
    with pytest.raises(OSError):
        client.raw().recv(1)
    assert b" 408 " in read_to_end(slow) and b"<greeting>" in read_to_end(greeted)
    until(lambda: gateway.metric("connections") == 0 and gateway.ctl("sessions") == [])
    assert gateway.metric("buffered_bytes") == 0


def test_a_client_on_the_wrong_port_is_told(lab):
    gateway = web_gateway(lab, lab.backend())
    client = HttpsClient(gateway)
    assert "browser" in client.ask(None, method="GET", Accept="text/html,*/*;q=0.8").text and client.response.status == 406
    for first_words in (b"", frames.framed(HELLO)):
        reply = read_frame(client.raw(first_words)).valid()
        assert reply.code == 2500 and "over HTTPS" in reply.reason
    with socket.create_connection(client.address, PATIENCE) as plain:
        plain.sendall(b"GET / HTTP/1.1\r\n\r\n")
        assert b"use https://" in plain.recv(1000)
    (lab.folder / "hello.xml").write_text(HELLO)
    assert "EPP over TCP" in by_curl(lab, f"https://localhost:{gateway.address()[1]}/", [lab.folder / "hello.xml"], False)


def test_a_tcp_client_whose_library_offers_http_is_served(lab):
    context = context_for.__wrapped__(lab.pki.ca, lab.pki.clients["ClientX"])  # not the cached one
    context.set_alpn_protocols(["http/1.1"])
    Client(web_gateway(lab, lab.backend()).address(), context).log_in().expect(check())


def test_a_certificate_is_required(lab):
    gateway = web_gateway(lab, lab.backend())
    with pytest.raises((OSError, EOFError)):
        gateway.connect(None, "web")
    until(lambda: gateway.metric("handshake_failures_total", cause="no_certificate"))


@pytest.mark.parametrize("upgrade_time", ["0s", "1h"])
def test_an_upgrade_ends_sessions_with_2002_and_loses_no_reply(lab, upgrade_time):
    backend = lab.backend()
    gateway = web_gateway(lab, backend, sessions={"upgrade_time": upgrade_time})
    idle, done, acknowledged = HttpsClient(gateway).log_in(), threading.Event(), []

    def play(number):
        if number == 0:
            try:
                until(lambda: len(acknowledged) > 20)
                upgrade(gateway)
                return until(lambda: not is_alive(gateway.process.pid))
            finally:
                done.set()
        client = HttpsClient(gateway).log_in()
        while not done.is_set():
            name = f"n{os.urandom(8).hex()}.test"
            code = client.ask(create(name)).code
            assert code in (1000, 2002)
            acknowledged.append(name) if code == 1000 else client.log_in()
            if number == 1:
                client.close()

    in_threads(play, range(4))
    idle.close()
    idle.expect(check(), 2002)
    assert sorted(each.names[0] for each in backend.seen("create")) == sorted(acknowledged)
    assert len(backend.seen("logout")) >= 4


def test_the_old_dialect_needs_tcp(lab):
    gateway = web_gateway(lab, lab.backend())
    gateway.settings["listeners"][1]["dialect"] = "draft-2001"
    gateway.write()
    assert "needs transport: tcp" in eppgate("check", "-c", gateway.file).stderr
