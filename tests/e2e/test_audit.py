"""The audit log, and what must reach no output."""
import json
import os
import signal
import socket
import sys
import threading

import frames
from backend import DROP, held_until, response
from frames import check, create, element, login
from lab import PROGRAM, Process, records, until


def test_the_audit_log_has_a_line_for_each_command(lab):
    backend = lab.backend(lambda _, command: DROP if command.names == ["lost.test"] else None)
    gateway = lab.gateway(
        backend, audit={"path": "audit.log"}, filters=[{"read_only": {"name": "frozen", "match": {"commands": "delete"}}}]
    )
    client = gateway.session()
    svtrid = client.expect(check("a.test", '"\\.test', trid="mine")).named("svTRID")
    client.expect(frames.on("domain", "delete", "<~name>a.test</~name>"), 2400)
    until(lambda: len(records(lab)) == 3)
    (lab.folder / "audit.log").rename(lab.folder / "audit.log.1")
    gateway.process.send_signal(signal.SIGUSR1)
    until((lab.folder / "audit.log").exists)
    gateway.ctl("status")
    client.send(create("lost.test"))
    (lost,), (_, checked, refused) = until(lambda: records(lab)), records(lab, "audit.log.1")
    assert {
        key: checked.pop(key) and True for key in ("time", "id", "session", "duration_us", "backend_duration_us")
    } and checked == {
        "v": 1,
        "type": "result",
        "registrar": "ClientX",
        "listener": "main",
        "address": "127.0.0.1",
        "certificate": lab.pki.clients["ClientX"].fingerprint,
        "command": "check",
        "object": "domain",
        "class": "query",
        "names": ["a.test", '"\\.test'],
        "cltrid": "mine",
        "outcome": "success",
        "code": 1000,
        "svtrid": svtrid,
        "delivered": True,
        "backends": ["main/" + backend.address],
    }
    assert (refused["filter"], refused["outcome"], refused["backends"]) == ("frozen", "failure", [])
    assert (lost["outcome"], lost["delivered"], "code" in lost) == ("unknown", False, False)


def test_the_outcome_is_recorded_even_if_the_client_has_gone(lab):
    release = threading.Event()
    backend = lab.backend(held_until(release))
    gateway = lab.gateway(backend, audit={"path": "audit.log"})
    client = gateway.session()
    client.send(create())
    until(backend.seen)
    client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, (1).to_bytes(4, sys.byteorder) + bytes(4))
    client.close()
    gateway.ctl("sessions")
    release.set()
    assert until(lambda: records(lab)[1:])[0]["code"] == 1000


def test_in_strict_mode_a_transform_leaves_only_once_it_is_on_record(lab):
    on_record = []
    backend = lab.backend(lambda _, command: on_record.extend(records(lab)[-1:]) if command.verb == "create" else None)
    gateway = lab.gateway(backend, audit={"path": "audit.log", "strict": True})
    client = gateway.session()
    client.expect(create())
    assert on_record[0]["type"] == "intent" and until(lambda: records(lab)[2:])[0]["id"] == on_record[0]["id"]
    gateway.reload(audit={"path": "/dev/full", "strict": True})
    assert "not sent" in client.expect(create(), 2400).reason and len(backend.seen()) == 1
    client.expect(check())
    assert gateway.metric("audit_records_total", result="lost") > 0 and gateway.logged("audit records are being lost")


def test_a_stalled_disk_stalls_no_session(lab):
    os.mkfifo(lab.folder / "audit.pipe")
    reader = os.open(lab.folder / "audit.pipe", os.O_RDONLY | os.O_NONBLOCK)
    lab.closers.append(lambda: os.close(reader))
    gateway = lab.gateway(lab.backend(), audit={"path": "audit.pipe", "frames": True})
    client = gateway.session()
    for _ in range(300):
        client.expect(check())
    assert gateway.metric("audit_backlog_bytes") > 100000


def test_no_secret_reaches_any_output(lab):
    def script(_, command):
        if command.verb == "info":
            return response(
                command,
                data=element("domain:infData", frames.auth("SECRET-in-reply").replace("~", "domain:")),
                queue='<msgQ count="1" id="1"><msg>SECRET-in-message</msg></msgQ>',
            )
        if command.verb == "transfer":
            return response(command, 2202).replace("Scripted</msg>", "Not SECRET-echoed</msg><value><x>SECRET-echoed</x></value>")
        if command.verb == "renew":
            return response(command, data="<pw>SECRET-in-broken-reply")
        return None

    (lab.folder / "mapped").write_text("SECRET-mapped")
    passwords = {"ClientX": "SECRET-password"}
    gateway = lab.gateway(
        pools=[lab.pool(lab.backend(script, passwords=passwords)), lab.pool(lab.backend(), name="second")],
        routes=[{"suffix": "example", "pool": "second"}],
        log={"level": "debug", "format": "json"},
        registrars=[lab.registrar(credentials={"second": {"password_file": "mapped"}})],
        audit={"path": "audit.log", "frames": True, "strict": True},
        validation={"replies": "shadow"},
    )
    follower = Process(lab, [PROGRAM, "ctl", "-c", gateway.file, "follow", "ClientX"])
    follower.logged("following")
    secured = element(
        "loginSec:loginSec", "<loginSec:pw>SECRET-password</loginSec:pw><loginSec:newPW>SECRET-new-and-long</loginSec:newPW>"
    )
    replies = [
        gateway.connect().ask(each)
        for each in (
            login(password="SECRET-wrong"),
            login("SECRET-as-clid"),
            login(password="SECRET-far-too-long-for-epp"),
            login(password="SECRET-x").replace("-x", "&x"),
            login(password="SECRET-tag").replace("pw>", "passwort>"),
            login(password="SECRET-pair").replace("</pw>", "</pw>SECRET-between<!--SECRET-comment-->"),
            login(password="SECRET-password", extension='<x:otp xmlns:x="urn:example:x" value="SECRET-otp">SECRET-otp</x:otp>'),
        )
    ]
    client = gateway.connect().log_in(password="[LOGIN-SECURITY]", new="[LOGIN-SECURITY]", extension=secured)
    mark = '<s:encodedSignedMark xmlns:s="urn:ietf:params:xml:ns:signedMark-1.0">SECRET-mark</s:encodedSignedMark>'
    for command in (
        create().replace("auth-info-1", "<![CDATA[SECRET-auth]]>"),
        create("a.example"),
        create(extension=element("allocationToken:allocationToken", "SECRET-token")),
        create(extension=element("launch:create", "<launch:phase>sunrise</launch:phase>" + mark)),
        create(
            extension=element(
                "launch:create",
                "<launch:phase>open</launch:phase><launch:codeMark><launch:code>SECRET-code</launch:code></launch:codeMark>",
            )
        ),
        frames.create_contact(details=frames.postal(name="SECRET Person"), email="SECRET@a.test"),
    ):
        replies.append(client.ask(command))
    for command in (
        frames.info(),
        frames.on("domain", "transfer", "<~name>a.test</~name>" + frames.auth("SECRET-echoed"), "request"),
        frames.on("domain", "renew", "<~name>a.test</~name><~curExpDate>2030-01-01</~curExpDate>"),
    ):
        client.send(command)
        client.read()
    follower.logged("renew")
    until(lambda: records(lab)[-1]["type"] == "result" and records(lab)[-1]["command"] == "renew")
    outputs = [
        gateway.log,
        follower.log,
        (lab.folder / "audit.log").read_text(),
        *[gateway.get(path)[1] for path in ("/", "/metrics")],
        *[str(gateway.ctl(*words)) for words in (["status"], ["sessions"], ["backends"], ["quota", "ClientX"])],
        *[each.text for each in replies],
    ]
    assert [line for text in outputs for line in text.splitlines() if "SECRET" in line] == []
    assert "<domain:name>a.test<" in follower.log and all(json.loads(line)["level"] for line in gateway.log.splitlines())


def test_a_registrars_text_cannot_forge_a_log_line(lab):
    gateway = lab.gateway(lab.backend(lambda _, command: DROP if command.verb == "create" else None))
    gateway.session().send(create(trid="a&#x9b;31m&#10;b"))
    assert gateway.logged(r"clTRID (.*)\)")[1] == r"a\u00c2\u009b31m b"
