"""Reload, drain, upgrade, ctl and the audit log."""
import contextlib
import json
import os
import pathlib
import re
import shutil
import signal
import socket
import stat
import subprocess
import sys
import threading
import time

import pytest

import frames
from backend import DROP, response
from frames import check, create, element, login
from http_backend import ModEpp
from lab import PROGRAM, ROOT, Process, accepts, endpoint, eppgate, in_threads, until
from pki import Identity


def held_until(event, verb="create"):
    return lambda _, command: event.wait(60) and None if command.verb == verb else None


def is_alive(pid):
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        return pathlib.Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
    return False


def end_process(pid):
    with contextlib.suppress(ProcessLookupError):
        os.kill(pid, signal.SIGKILL)


def test_a_hundred_reloads_and_an_upgrade_under_load_lose_no_reply(lab, mode):
    backends = [lab.backend(), lab.backend()]
    gateway = lab.gateway(*backends, pool={"sessions": mode}, sessions={"drain_time": "1s"})
    finished, upgrading, acknowledged = threading.Event(), threading.Event(), []

    def load(number):
        client, step = gateway.session(), 0
        while not finished.is_set():
            name = f"n{number}-{(step := step + 1)}.test"
            reply = client.ask(create(name, trid=name))
            assert reply.trid == name and (reply.code == 1000 or (reply.code == 2500 and upgrading.is_set())), reply.text
            if reply.code == 1000:
                acknowledged.append(name)
            while reply.code == 2500:
                reply = (client := gateway.connect()).ask(login())

    def operate():
        for number in range(100):
            pools = [lab.pool(*[backends, backends[:1], backends[1:]][number % 3], sessions=mode, pipeline=1 + number % 4)]
            assert (
                gateway.reload(pools=pools, filters=[{"rate_limit": {"rate": f"{100000 + number}/s"}}])["revision"] == number + 2
            )
        upgrading.set()
        gateway.ctl("upgrade")
        successor = gateway.ctl("status")["pid"]
        lab.closers.append(lambda: end_process(successor))
        assert gateway.process.wait(60) == 0 and successor != gateway.process.pid
        until(lambda: gateway.metric("sessions") == 6)

    def work(number):
        try:
            operate() if number == 0 else load(number)
        finally:
            finished.set()

    in_threads(work, range(7))
    assert sorted(acknowledged) == sorted(each.names[0] for backend in backends for each in backend.seen("create"))


def test_a_bad_reload_changes_nothing(lab):
    backend = lab.backend()
    gateway = lab.gateway(backend, filters=[{"rate_limit": {"match": {"commands": "check"}, "limit": 2, "window": "1h"}}])
    client, good = gateway.session(), dict(gateway.settings)
    client.expect(check())
    for change, reason in [
        ({"filters": [{"rule": {}}]}, r"\.yaml:\d+:\d+: a rule needs"),
        ({"workers": 3}, "cannot change in a reload"),
        ({"listeners": [lab.listener(), lab.listener("busy", listen=backend.address)]}, "already in use"),
        ({"listeners": [lab.listener(tls={"key": lab.pki.ca.key_file})]}, "is not the key"),
    ]:
        gateway.settings = {**good, "registrars": [lab.registrar("ClientY")], **change}
        gateway.write()
        result = eppgate("ctl", "-c", gateway.file, "reload")
        assert result.returncode == 1 and re.search(reason, result.stderr), result.stderr
    assert [gateway.session().ask(check()).code, client.ask(check()).code] == [1000, 2308]
    assert (gateway.metric("reloads_total", result="failure"), gateway.metric("configuration_revision")) == (4, 1)


@pytest.mark.parametrize("loss", ["registrar", "certificate", "revoked", "authority", "network"])
def test_a_reload_closes_the_sessions_that_lost_their_access(lab, loss):
    other_ca = Identity(lab.folder, "other-ca", ca=True)
    own = other_ca.issue("ClientY")
    (lab.folder / "cas.crt").write_text(pathlib.Path(lab.pki.ca.crt).read_text() + pathlib.Path(other_ca.crt).read_text())
    (lab.folder / "list.crl").write_bytes(other_ca.revocation_list(own))
    entry = {"id": "ClientY", "certificates": [own.fingerprint]}
    gateway = lab.gateway(
        lab.backend(), listeners=[lab.listener(tls={"client_ca": "cas.crt"})], registrars=[lab.registrar(), entry]
    )
    stays, goes = gateway.session(), gateway.connect(own).log_in("ClientY")
    gateway.settings.update(
        {
            "registrar": {"registrars": [lab.registrar()]},
            "certificate": {"registrars": [lab.registrar(), lab.registrar("ClientY")]},
            "revoked": {"listeners": [lab.listener(tls={"client_ca": "cas.crt", "crl": "list.crl"})]},
            "authority": {"listeners": [lab.listener()]},
            "network": {"registrars": [lab.registrar(), {**entry, "networks": "192.0.2.0/24"}]},
        }[loss]
    )
    gateway.write()
    gateway.process.send_signal(signal.SIGHUP)
    assert goes.is_closed()
    stays.expect(check())


def test_a_reload_brings_new_certificates_listeners_and_pools(lab):
    gateway = lab.gateway(lab.backend())
    client, second, renewed = gateway.session(), lab.backend(), lab.pki.ca.issue("renewed")
    gateway.reload(
        listeners=[lab.listener(tls={"certificate": renewed.crt, "key": renewed.key_file}), lab.listener("new")],
        pools=gateway.settings["pools"] + [lab.pool(second, name="second")],
        routes=[{"suffix": "example", "pool": "second"}],
    )
    client.expect(create("a.example"))
    assert len(second.seen()) == 1 and gateway.connect().socket.getpeercert(True) == renewed.der
    leaving, address = gateway.session(listener="new"), gateway.address("new")
    gateway.reload(listeners=[lab.listener()], pools=gateway.settings["pools"][:1], routes=[])
    assert leaving.is_closed() and not accepts(address)
    client.expect(create("a.example"))
    until(lambda: second.seen("logout"))


def test_a_drain_delivers_what_is_owed_and_spreads_the_closes(lab, mode):
    release = threading.Event()
    backend = lab.backend(held_until(release))
    gateway = lab.gateway(backend, pool={"sessions": mode, "timeout": "60s"}, sessions={"drain_time": "2s"})
    busy, idle = gateway.session("ClientY"), [gateway.session() for _ in range(20)]
    busy.send(create(trid="owed"))
    until(backend.seen)
    gateway.process.terminate()
    until(lambda: gateway.get("/readyz")[0] == 503 and not accepts(gateway.address()))
    closed_at = sorted(in_threads(lambda client: client.is_closed() and time.monotonic(), idle))
    assert closed_at[0] and closed_at[-1] - closed_at[0] > 0.8
    release.set()
    assert busy.read().trid == "owed" and busy.is_closed()
    assert gateway.process.wait(30) == 0 and not backend.sessions() and not list(lab.folder.glob("*.sock"))


def test_a_second_signal_stops_at_once(lab):
    backend = lab.backend(held_until(threading.Event()))
    gateway = lab.gateway(backend, pool={"timeout": "1h"}, audit={"path": "audit.log"})
    gateway.session().send(create())
    until(backend.seen)
    gateway.process.terminate()
    gateway.logged("draining")
    gateway.process.terminate()
    assert gateway.process.wait(30) == 0 and records(lab)[-1]["outcome"] == "unknown"


def test_an_upgrade_runs_the_new_file_and_a_failed_one_changes_nothing(lab):
    program = lab.folder / "eppgate"
    program.symlink_to(PROGRAM)
    gateway = lab.gateway(lab.backend(), start={"program": program})
    client = gateway.session()
    program.unlink()
    program.symlink_to(shutil.which("false"))
    assert "exited" in eppgate("ctl", "-c", gateway.file, "upgrade").stderr
    client.expect(check())
    program.unlink()
    program.symlink_to(PROGRAM)
    gateway.settings["workers"] = 3
    gateway.write()
    gateway.process.send_signal(signal.SIGUSR2)
    successor = int(gateway.logged(r"process (\d+) has taken over")[1])
    lab.closers.append(lambda: end_process(successor))
    assert gateway.process.wait(30) == 0 and gateway.ctl("status")["workers"] == 3
    gateway.session().expect(check())
    os.kill(successor, signal.SIGTERM)
    until(lambda: not is_alive(successor))


def test_drains_and_pauses_outlast_an_upgrade(lab):
    backends = [lab.backend() for _ in range(3)]
    pools = [lab.pool(*backends[:2]), lab.pool(backends[2], name="second")]
    gateway = lab.gateway(pools=pools, routes=[{"suffix": "example", "pool": "second"}])
    waiting = gateway.session()
    gateway.ctl("drain", backends[0].address)
    gateway.ctl("pause", "second", "5m")
    waiting.send(create("a.example"))
    until(lambda: gateway.metric("queued_commands") == 1)
    logins = len(backends[0].seen("login"))
    gateway.ctl("upgrade")
    successor = gateway.ctl("status")["pid"]
    lab.closers.append(lambda: end_process(successor))
    assert waiting.read().code == 2500 and gateway.process.wait(30) == 0 and not backends[2].seen()
    assert [(row["drained"], row["paused"]) for row in gateway.ctl("backends")] == [(True, False), (False, False), (False, True)]
    for _ in range(4):
        gateway.session().expect(check())
    assert len(backends[0].seen("login")) == logins
    assert [gateway.ctl("resume", pool)["message"] for pool in ("main", "second")] == [
        "main was not paused",
        "second is no longer paused",
    ]


def test_a_drain_is_refused_while_a_new_binary_starts(lab):
    backend = lab.backend()
    gateway = lab.gateway(backend)
    backend.stop()  # so the new process waits for a greeting
    gateway.process.send_signal(signal.SIGUSR2)
    until(lambda: gateway.log.count("is starting as process") == 2)
    successor = int(re.findall(r"is starting as process (\d+)", gateway.log)[1])
    result = eppgate("ctl", "-c", gateway.file, "drain", backend.address)
    end_process(successor)
    assert result.returncode == 1 and "try again" in result.stderr


def sockets_of(pid):
    found = set()
    for link in pathlib.Path(f"/proc/{pid}/fd").iterdir():
        with contextlib.suppress(OSError):
            found.add(os.readlink(link))
    return {each for each in found if each.startswith("socket:")}


def test_a_new_binary_inherits_only_the_listening_sockets(lab):
    backend = ModEpp(endpoint(lab.sandbox().address), None)
    lab.closers.append(backend.stop)
    gateway = lab.gateway(backend, pool={"protocol": "mod_epp"})
    gateway.session()
    before = sockets_of(gateway.process.pid)
    gateway.ctl("upgrade")
    successor = gateway.ctl("status")["pid"]
    lab.closers.append(lambda: end_process(successor))
    assert len(before & sockets_of(successor)) == 3  # for registrars, the admin address and ctl


def test_a_login_lock_is_lifted_by_its_address_too(lab):
    gateway = lab.gateway(lab.backend(), sessions={"login_lock": {"after": 1}})
    gateway.connect().expect(login(password="wrong-pass"), 2200)
    gateway.connect().expect(login(), 2200)
    assert gateway.ctl("unblock", "127.0.0.1") == {"lifted": 1}
    gateway.session()


@pytest.mark.parametrize("words", ["send --server nonsense", "sandbox --listen nonsense", "sandbox --account nonsense"])
def test_a_wrong_value_on_the_command_line_exits_with_2(words):
    result = eppgate(*words.split())
    assert result.returncode == 2 and words.split()[1] + " takes" in result.stderr


def test_systemd_passes_sockets_and_hears_of_the_state(lab):
    with socket.create_server(("127.0.0.1", 0)) as passed, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0eppgate-test-{passed.getsockname()[1]}")
        manager.settimeout(30)
        activate = (
            f"import os, sys; os.dup2({passed.fileno()}, 3); os.environ['LISTEN_PID'] = str(os.getpid()); "
            "os.execv(sys.argv[1], sys.argv[1:])"
        )
        environment = {**os.environ, "LISTEN_FDS": "1", "NOTIFY_SOCKET": "@" + manager.getsockname()[1:].decode()}
        gateway = lab.gateway(
            lab.backend(),
            listeners=[lab.listener(listen="127.0.0.1:%d" % passed.getsockname()[1])],
            start={"wrapper": [sys.executable, "-c", activate], "env": environment, "pass_fds": [passed.fileno()]},
        )
        assert manager.recv(100) == b"READY=1"
        gateway.session().close()
        gateway.process.terminate()
        assert manager.recv(100) == b"STOPPING=1"


def test_ctl_reports_and_kicks(lab):
    backend = lab.backend()
    gateway = lab.gateway(
        backend,
        filters=[{"rate_limit": {"name": "daily", "match": {"commands": "check"}, "limit": 2, "window": "day", "block": {}}}],
    )
    first, second, other = gateway.session(), gateway.session(), gateway.session("ClientY")
    assert [first.ask(check()).code for _ in range(3)] == [1000, 1000, 2308]
    assert stat.S_IMODE(next(lab.folder.glob("*.sock")).stat().st_mode) == 0o600
    assert {key: gateway.ctl("status")[key] for key in ("ready", "sessions")} == {"ready": True, "sessions": 3}
    assert [(row["health"], row["links"]) for row in gateway.ctl("backends")] == [("up", 3)]
    assert [(row["name"], row["used"], row["limit"], bool(row["blocked_until"])) for row in gateway.ctl("quota", "ClientX")] == [
        ("daily", 2, 2, True)
    ]
    table = eppgate("ctl", "-c", gateway.file, "sessions").stdout.splitlines()
    assert table[0].split()[:2] == ["id", "registrar"] and len(table) == 4 and table[1].split()[5:7] == ["main", backend.address]
    manual = (ROOT / "docs" / "operations.md").read_text()
    for verb, *words in (["status"], ["sessions"], ["backends"], ["quota", "ClientX"]):
        answer, fields = gateway.ctl(verb, *words), re.search(rf"^\| `{verb}\b.*\|(.*)\|$", manual, re.M)[1]
        assert list(answer if verb == "status" else answer[0]) == re.findall(r"`(\w+)`", fields.split(";")[0])
    gateway.ctl("unblock", "ClientX")
    first.expect(check())
    gateway.ctl("kick", gateway.ctl("sessions", "ClientX")[0]["id"])
    assert first.is_closed() and second.ask(check()).code == 1000
    gateway.ctl("kick", "registrar=ClientY")
    assert other.is_closed()
    assert "unknown command 'chekc'" in eppgate("chekc").stderr
    for words, status, message in (
        (["stauts"], 2, "did you mean 'status'"),
        (["kick", "99"], 1, "no such session"),
        (["drain", "x"], 1, "no backend"),
        (["drain", "main"], 1, "is a pool"),
        (["pause"], 2, "arguments"),
        (["pause", "main", "soon"], 2, "written as in 45s"),
    ):
        result = eppgate("ctl", "-c", gateway.file, *words)
        assert result.returncode == status and message in result.stderr


def test_draining_a_backend_moves_sessions_between_commands(lab, mode):
    release = threading.Event()
    backends = [lab.backend(held_until(release)), lab.backend(held_until(release))]
    gateway = lab.gateway(*backends, pool={"sessions": mode})
    client = gateway.session()
    client.send(create())
    drained, other = until(lambda: any(each.seen() for each in backends) and sorted(backends, key=lambda each: not each.seen()))
    gateway.ctl("drain", drained.address)
    client.send(check())
    release.set()
    assert [client.read().code, client.read().code] == [1000, 1000] and len(other.seen()) == 1
    until(lambda: not drained.sessions())
    gateway.ctl("resume", "main/" + drained.address)
    assert gateway.metric("backend_drained") == 0


def test_a_pause_holds_commands_through_a_restart(lab, mode):
    backend = lab.backend()
    gateway = lab.gateway(backend, pool={"sessions": mode, "queue_timeout": "500ms", "health": {"interval": "400ms", "fall": 4}})
    client, newcomer = gateway.session(), gateway.connect("ClientY")
    gateway.ctl("pause", "main", "5m")
    backend.stop()
    client.send(create())
    newcomer.send(login("ClientY"))
    until(lambda: gateway.metric("backend_up") == 0)
    assert gateway.metric("queued_commands") == 1 and gateway.get("/readyz")[0] == 200
    restarted = lab.backend(port=backend.port)
    gateway.ctl("resume", "main")
    assert [client.read().code, newcomer.read().code] == [1000, 1000] and len(restarted.seen()) == 1


def records(lab, name="audit.log"):
    return [json.loads(line) for line in (lab.folder / name).read_text().splitlines(True) if line.endswith("\n")]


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


def test_init_sandbox_serve_and_send_work_together(lab):
    folder = lab.folder / "new"
    assert eppgate("init", folder).returncode == 0 and "nothing was written" in eppgate("init", folder).stderr
    assert eppgate("check", "-c", folder / "eppgate.yaml").stdout.endswith(": ok\n")
    text = (folder / "eppgate.yaml").read_text().replace(":9700", ":0").replace(":7000", ":0")
    (folder / "eppgate.yaml").write_bytes(
        re.sub(r'"127.0.0.1:7001".*"', f'"{lab.sandbox().address}"', text).replace("\n", "\r\n").encode("utf-16")
    )
    address = Process(lab, [PROGRAM, "serve", "-c", folder / "eppgate.yaml"]).logged(r"main: listening on (\S+)")[1]
    (folder / "bad.xml").write_text("<epp")
    options = [
        "--server",
        address,
        "--ca",
        "ca.crt",
        "--certificate",
        "client.crt",
        "--key",
        "client.key",
        "--id",
        "ClientX",
        "--password-file",
        "password",
    ]
    good, bad = (eppgate("send", *options, name, cwd=folder) for name in ("check.xml", "bad.xml"))
    assert (good.returncode, bad.returncode) == (0, 1) and 'avail="1">first.test' in good.stdout and 'code="2001"' in bad.stdout
    assert eppgate("send", "--unheard").returncode == 2


def test_the_demo_runs():
    result = eppgate("demo")
    assert (
        result.returncode == 0 and "after the failover" in result.stdout and "eppgate_commands_total" in result.stdout
    ), result.stderr


def test_the_admin_address_only_reads(lab):
    gateway = lab.gateway(lab.backend())
    assert gateway.get("/absent")[0] == 404
    for request, answer in (
        (b"POST /metrics HTTP/1.1\r\n\r\n", b"HTTP/1.1 405"),
        (b"\x16\x03\r\n\r\n", b"HTTP/1.1 400"),
        (b"G" * 20000, b""),
    ):
        with socket.create_connection(("127.0.0.1", int(gateway.admin.rsplit(":")[-1])), 30) as connection:
            connection.sendall(request)
            assert connection.recv(12) == answer
    gateway.session().expect(check())
    assert subprocess.run(["promtool", "check", "metrics"], input=gateway.get("/metrics")[1], text=True).returncode == 0


def test_a_login_that_waits_through_a_reload_goes_to_its_new_pool(lab):
    old, new = lab.backend(), lab.backend()
    slow = {"match": {"commands": "login"}, "rate": "1/h", "burst": 1, "over": "delay", "delay": "3s"}
    gateway = lab.gateway(old, filters=[{"rate_limit": slow}])
    gateway.session()
    client = gateway.connect()
    client.send(login())
    until(lambda: gateway.metric("filter_hits_total") == 1)
    gateway.reload(pools=[lab.pool(old), lab.pool(new, name="new")], registrars=[lab.registrar(pool="new")])
    assert client.read().code == 1000 and client.ask(create()).code == 1000
    assert len(old.seen("login") + new.seen("login")) == 2 and len(old.seen() + new.seen()) == 1
