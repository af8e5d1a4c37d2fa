"""eppgate ctl, and the admin address."""
import re
import socket
import stat
import subprocess
import threading

from backend import held_until
from frames import check, create, login
from lab import ROOT, eppgate, until


def test_a_login_lock_is_lifted_by_its_address_too(lab):
    gateway = lab.gateway(lab.backend(), sessions={"login_lock": {"after": 1}})
    gateway.connect().expect(login(password="wrong-pass"), 2200)
    gateway.connect().expect(login(), 2200)
    assert gateway.ctl("unblock", "127.0.0.1") == {"lifted": 1}
    gateway.session()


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
