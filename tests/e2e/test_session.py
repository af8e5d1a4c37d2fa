"""One session: framing, order, its state, and clients as they really behave."""
import datetime
import socket
import threading

import pytest

import frames
from backend import DROP, SILENCE, response
from frames import HELLO, NS, check, create, framed, login, logout
from lab import until
from net_epp import run_full_session


@pytest.fixture
def backend(lab):
    return lab.backend(languages=("fr", "en"), extensions=[NS["secDNS"]])


@pytest.fixture
def gateway(lab, backend):
    return lab.gateway(backend)


def test_net_epp_runs_a_full_session(lab, mode):
    gateway = lab.gateway(lab.sandbox(), pool={"sessions": mode})
    run_full_session(gateway)
    assert gateway.metric("commands_total", registrar="ClientX", command="create", code="1000") == 2
    until(lambda: gateway.metric("commands_total", command="logout", code="1500") == 1)


def test_greeting_and_hello_cost_the_backend_nothing(gateway, backend):
    client = gateway.connect()
    for greeting in (client.greeting, client.ask(HELLO), client.ask(HELLO.replace("<hello/>", "<hello></hello>"))):
        assert greeting.valid().all("//epp:lang") == ["en", "fr"]
        assert greeting.all("//epp:objURI") == frames.OBJECTS and "<greeting>" in greeting.text and "<legal/>" in greeting.text
        age = datetime.datetime.utcnow() - datetime.datetime.fromisoformat(greeting.named("svDate")[:-1])
        assert abs(age.total_seconds()) < 30
    assert client.log_in().ask(HELLO).verb == "greeting"
    assert [each.verb for each in backend.sessions()[0].seen] == ["login"]


def test_login_comes_first_and_once(gateway, backend):
    client = gateway.connect()
    for command in (check(), logout()):
        assert client.expect(command, 2002).valid().reason == "log in first"
    client.expect(login(password="wrong-pass"), 2200)
    client.log_in().expect(login(), 2002)
    client.expect(logout(), 1500)
    assert client.is_closed()
    assert [each.verb for each in backend.seen("login", "check", "logout")] == ["login", "login", "logout"]


def test_bytes_pass_unchanged_both_ways(lab):
    reply = (
        b"<epp xmlns='urn:ietf:params:xml:ns:epp-1.0'><response><result code='1000'>"
        b"<msg>\x01 & <undeclared:x></msg></result></response></epp>"
    )
    backend = lab.backend(lambda _, command: reply if command.verb == "check" else None)
    command = (
        f"<?xml version='1.0'?>\r\n<!-- a note --><e:epp xmlns:e='{NS['epp']}' xmlns:d='{NS['domain']}' "
        "xmlns:xsi='http://www.w3.org/2001/XMLSchema-instance' xsi:schemaLocation='urn:x http://unreachable.invalid/x.xsd'>"
        "<e:command><e:check><d:check><d:name> a<!--b-->&#99;<![CDATA[.test]]></d:name></d:check></e:check></e:command></e:epp>\r\n"
    )
    assert lab.gateway(backend).session().ask(command).raw == reply
    assert [each.text for each in backend.seen()] == [command]


def test_a_password_in_cdata_and_unprefixed_objects_work(lab):
    backend = lab.backend(passwords={"ClientX": "a&b<c-pass"})
    client = lab.gateway(backend).connect()
    client.expect(login().replace(frames.PASSWORD, "<![CDATA[a&b<c-pass]]>") + "\n")
    client.expect(frames.command(f'<check><check xmlns="{NS["domain"]}"><name>a.test</name></check></check>'))


def test_an_empty_password_gets_a_clear_error(gateway, backend):
    assert "pw must have 6 to 16 characters" in gateway.connect().expect(login(password=""), 2004).reason
    assert not backend.seen("login")


def test_a_login_keeps_only_the_uris_that_the_registry_offers(gateway, backend):
    gateway.session(objects=[NS["epp"], NS["domain"]], extensions=[NS["rgp"], NS["secDNS"]])
    gateway.session(extensions=[NS["rgp"]])
    first, second = (each.valid() for each in backend.seen("login"))
    assert first.all("//epp:objURI | //epp:extURI") == [NS["domain"], NS["secDNS"]]
    assert "svcExtension" not in second.text
    gateway.connect().expect(login(objects=["urn:example:none"]), 2307)


@pytest.mark.parametrize("piece", [1, 3, 4, 1024])
def test_frames_are_put_together_from_any_split(gateway, piece):
    client = gateway.session()
    names = [f"name-{number}.test" for number in range(40)]
    data = framed(check(*names)) + framed(check("last.test"))
    for start in range(0, len(data), piece):
        client.socket.sendall(data[start : start + piece])
    assert [name for name, _ in client.read().availability + client.read().availability] == names + ["last.test"]


def test_a_reply_is_one_record_with_nothing_after_its_root(gateway):
    client = gateway.session()
    for command in (check(), "<broken", HELLO):
        client.send(command)
        record = client.socket.recv(65536)
        assert int.from_bytes(record[:4], "big") == len(record) and record.endswith(b"</epp>")


def test_pipelined_replies_keep_their_order(gateway, backend):
    client = gateway.connect()
    commands = [login(trid="n-0")] + [
        (check, create, lambda trid: create(more="<x/>", trid=trid))[n % 3](trid=f"n-{n}") for n in range(1, 200)
    ]
    client.send(*commands, logout(trid="n-200"), check(trid="too-late"))
    replies = [client.read() for _ in range(201)]
    assert [each.trid for each in replies] == [f"n-{n}" for n in range(201)]
    assert [each.code for each in replies[1:-1]] == [2001 if n % 3 == 2 else 1000 for n in range(1, 200)]
    assert client.is_closed()
    assert [each.trid for each in backend.seen()] == [f"n-{n}" for n in range(1, 200) if n % 3 != 2]


def test_a_client_that_half_closes_still_gets_its_replies(gateway):
    client = gateway.session()
    client.send(check(), create())
    socket.socket.shutdown(client.socket, socket.SHUT_WR)
    assert [client.read().code, client.read().code] == [1000, 1000] and client.is_closed()


def test_a_bare_close_is_normal_and_logs_the_link_out(gateway, backend):
    gateway.session().close()
    until(lambda: backend.seen("logout"))
    assert "warning" not in gateway.log


def test_ill_formed_xml_gets_its_place_and_the_session_goes_on(gateway, backend):
    client = gateway.session()
    reply = client.expect(check("\n\n  é&b.test", trid="a&amp;b-1"), 2001).valid()
    assert reply.reason.startswith("line 3, column 4:") and "&amp;" in reply.reason and reply.trid == "a&b-1"
    client.expect(check())
    assert len(backend.seen()) == 1


@pytest.mark.parametrize("trid, echoed", [("", None), ("ab", None), ("x" * 65, None), ("é&lt;1", "é<1"), ("x" * 64, "x" * 64)])
def test_own_replies_echo_only_a_valid_cltrid(gateway, trid, echoed):
    client = gateway.connect()
    replies = [client.ask(check(trid=trid)).valid() for _ in range(2)]
    assert replies[0].trid == echoed and replies[0].named("svTRID") != replies[1].named("svTRID")


def test_a_length_that_counts_characters_is_never_forwarded(gateway, backend):
    client = gateway.session()
    text = create("żółć-żółć.test")
    client.socket.sendall((len(text) + 4).to_bytes(4, "big") + text.encode())
    assert client.read().code == 2001
    assert "count characters" in client.read().reason and client.is_closed()
    assert not backend.seen()


@pytest.mark.parametrize(
    "data, cause",
    [
        (b"\0\0\0\0", "own four bytes"),
        (b"\xff\xff\xff\xff", "over the limit"),
        (b"\0\x10\0\1", "over the limit"),
        (b"GET / HTTP/1.1\r\n", "HTTP request"),
        (HELLO.encode(), "four-byte length"),
    ],
)
def test_an_absurd_length_ends_only_its_session(gateway, backend, data, cause):
    bystander, client = gateway.session(), gateway.session()
    client.socket.sendall(framed(check()) + data + b"x" * 100000)
    assert client.read().code == 1000
    reply = client.read().valid()
    assert reply.code == 2500 and cause in reply.reason and client.is_closed()
    bystander.expect(check())
    assert len(backend.seen()) == 2


def test_the_frame_limit_is_exact_and_configurable(lab, backend):
    client = lab.gateway(backend, sessions={"max_frame": "2KiB"}).session()
    client.expect(check().ljust(2044))
    client.expect(check().ljust(2045), 2500)


def test_timeouts_close_silently_unless_a_frame_is_under_way(lab, backend):
    assert lab.gateway(backend, sessions={"login_timeout": "500ms"}).connect().is_closed()
    assert lab.gateway(backend, sessions={"idle_timeout": "200ms"}).session().is_closed()
    client = lab.gateway(backend, sessions={"frame_timeout": "200ms"}).session()
    client.socket.sendall(framed(check())[:50])
    assert client.read().code == 2500 and client.is_closed()


def test_a_lost_transform_ends_the_session_without_a_verdict(lab, mode):
    backends = [lab.backend(lambda _, command: DROP if command.verb == "create" else None) for _ in range(2)]
    gateway = lab.gateway(*backends, pool={"sessions": mode})
    client = gateway.session()
    client.send(check(trid="before"), create(), create("b.test"))
    assert client.read().trid == "before" and client.is_closed()
    assert [each.names for backend in backends for each in backend.seen("create")] == [["a.test"]]
    assert gateway.metric("unknown_outcomes_total") == 1


def test_a_late_reply_cannot_answer_the_next_command(lab, mode):
    held = []

    def script(link, command):
        if command.trid == "slow":
            held.append((link, command))
            return SILENCE
        if held and held[0][0] is link:
            link.send(response(held.pop()[1]))

    client = lab.gateway(lab.backend(script), pool={"sessions": mode, "timeout": "500ms"}).session()
    assert client.expect(check(trid="slow"), 2400).trid == "slow"
    assert client.expect(check(trid="next")).trid == "next"


def test_upstream_takes_one_command_at_a_time_unless_told(lab):
    def script(link, command):
        waiting = [each for each in link.seen if each.verb == "check"]
        if len(waiting) == 4:
            for each in waiting:
                link.send(response(each))
        return SILENCE if command.verb == "check" else None

    backend = lab.backend(script)
    client = lab.gateway(backend, pool={"pipeline": 4}).session()
    client.send(*[check() for _ in range(4)])
    assert [client.read().code for _ in range(4)] == [1000] * 4
    client = lab.gateway(backend, pool={"timeout": "500ms"}).session()
    client.send(check(), check())
    assert client.read().code == 2400
    assert [each.verb for each in [link for link in backend.links if link.registrar][1].seen].count("check") == 1


def test_a_client_that_never_reads_gets_nothing_more_dispatched(lab, mode):
    backend = lab.backend(lambda _, command: response(command) + " " * 200000 if command.verb == "info" else None)
    gateway = lab.gateway(backend, pool={"sessions": mode, "links": 1}, workers=1)
    slow, other = gateway.session(), gateway.session()
    slow.send(*[frames.info() for _ in range(300)])

    def stalled():
        before = len(backend.seen("info"))
        for _ in range(50):
            other.expect(check())
        return before == len(backend.seen("info"))

    until(stalled)
    assert len(backend.seen("info")) < 150
    assert [slow.read().code for _ in range(300)] == [1000] * 300


def test_a_backend_that_stops_reading_holds_the_client_back(lab):
    release = threading.Event()
    backend = lab.backend(lambda _, command: release.wait(60) and None if command.verb == "check" else None)
    gateway = lab.gateway(backend, pool={"pipeline": 32, "timeout": "60s"})
    client = gateway.session()
    client.socket.settimeout(0.5)
    with pytest.raises(TimeoutError):
        for _ in range(2000):
            client.send(check().ljust(50000))
    assert gateway.metric("buffered_bytes") < 300000
    release.set()


def test_a_login_needs_a_language_of_the_greeting(gateway, backend):
    client = gateway.connect()
    assert "language" in client.expect(login(lang="xx"), 2102).valid().reason and not backend.seen("login")
    client.log_in(lang="EN")


def test_a_logout_ends_with_close_notify(gateway):
    client = gateway.session()
    client.expect(logout(), 1500)
    client.socket.suppress_ragged_eofs = False
    client.socket.unwrap()


def test_polling_as_a_keep_alive_acknowledges_nothing(lab):
    backend = lab.backend(lambda _, command: command.verb == "poll" and response(command, 1301, queue='<msgQ count="1" id="7"/>'))
    client = lab.gateway(backend).session()
    assert [client.expect(frames.poll(), 1301).one("//epp:msgQ/@id") for _ in range(3)] == ["7"] * 3
    assert [each.one("//epp:poll/@op") for each in backend.seen()] == ["req"] * 3


def test_empty_elements_and_doubly_escaped_text_pass_as_they_are(lab):
    data = frames.element("contact:infData", "<contact:org>A &amp;amp; B</contact:org><contact:pw/>")
    backend = lab.backend(lambda _, command: command.verb == "create" and response(command, data=data))
    command = frames.create_contact(details=frames.postal(name="A &amp;amp; B")).replace(">auth-info-1</contact:pw>", "/>")
    assert data in lab.gateway(backend).session().expect(command).text
    assert "<contact:pw/>" in command and backend.seen()[0].text == command


def test_a_command_reaches_a_backend_as_one_record(lab):
    records = []

    def script(link, command):
        if command.verb == "login":
            link.send(backend.answer(link, command))
            records.append(link.socket.recv(65536))
            return SILENCE
        return None

    backend, command = lab.backend(script, tls=lab.server_tls()), check()
    lab.gateway(backend, pool={"tls": {"ca": lab.pki.ca.crt}}).session().send(command)
    assert until(lambda: records) == [framed(command)]


def test_a_reply_that_lacks_its_cltrid_is_relayed_as_it_is(lab, mode):
    backend = lab.backend(lambda _, command: command.verb == "check" and response(frames.Frame(check(trid="").encode()), 2004))
    client = lab.gateway(backend, pool={"sessions": mode}).session()
    assert client.expect(check(trid="given"), 2004).trid is None and backend.seen()[0].trid == "given"
    client.expect(frames.info())


def test_a_frame_that_a_timeout_cuts_short_gets_2500(lab):
    client = lab.gateway(lab.backend(), sessions={"login_timeout": "2s"}).connect()
    client.socket.sendall(framed(login())[:-4])
    reply = client.read().valid()
    assert reply.code == 2500 and "length" in reply.reason and client.is_closed()


def test_bytes_that_hold_no_command_do_not_keep_a_session_alive(lab):
    gateway = lab.gateway(lab.backend(), sessions={"idle_timeout": "500ms"})
    client = gateway.session()
    with pytest.raises((EOFError, ConnectionError)):
        until(lambda: client.ask("junk").code != 2001)
    until(lambda: gateway.metric("closed_connections_total", cause="idle_timeout") == 1)


def test_a_command_that_never_left_gets_2500_when_its_session_is_ended(lab, mode):
    backend = lab.backend()
    gateway = lab.gateway(backend, pool={"sessions": mode})
    client = gateway.session()
    gateway.ctl("pause", "main")
    client.send(frames.create())
    until(lambda: gateway.metric("queued_commands") == 1)
    gateway.ctl("kick", "registrar=ClientX")
    assert client.read().code == 2500 and client.is_closed() and not backend.seen()
    until(lambda: gateway.metric("closed_connections_total", cause="kicked") == 1)
    gateway.ctl("resume", "main")
