"""What an operator can find out when a registrar calls."""
import contextlib
import json
import socket

import pytest

from backend import DROP, response
from frames import check, create, login, logout
from lab import eppgate, records, until
from pki import DAY


def causes(gateway, subject, count):
    until(lambda: len(gateway.ctl("history", subject)) >= count)
    return [(row["event"], row["cause"]) for row in gateway.ctl("history", subject)]


def end_of(gateway, subject="ClientX"):
    return until(lambda: [row for row in gateway.ctl("history", subject) if row["event"] == "ended"])[-1]


def test_an_idle_timeout_leaves_a_trace(lab):
    gateway = lab.gateway(lab.backend(), sessions={"idle_timeout": "500ms"})
    client = gateway.session()
    client.expect(check())
    port = client.socket.getsockname()[1]
    assert client.is_closed()
    row = end_of(gateway)
    assert (row["cause"], row["address"], row["port"], row["commands"]) == ("idle_timeout", "127.0.0.1", port, 1)
    assert row["certificate"] == lab.pki.clients["ClientX"].fingerprint and "500ms (sessions.idle_timeout)" in row["reason"]
    assert row == end_of(gateway, "127.0.0.0/8") and gateway.ctl("history", "ClientY") == gateway.ctl("history", "::1") == []
    assert "idle_timeout: it sent no command" in eppgate("ctl", "-c", gateway.file, "history", "ClientX").stdout
    gateway.logged("of ClientX from .* ended, idle_timeout")


ENDS = {
    "logout": (lambda gateway, client: client.send(logout()), "logged out"),
    "client_closed": (lambda gateway, client: client.close(), "closed the connection"),
    "kicked": (lambda gateway, client: gateway.ctl("kick", "registrar=ClientX"), "ctl kick"),
    "bad_frame": (lambda gateway, client: client.socket.sendall(b"\0\0\0\1"), "length"),
    "filter": (lambda gateway, client: client.send(check("closes.test")), "the filter shut answered 2500"),
    "backend": (lambda gateway, client: client.send(create("ends.test")), "the registry answered 2502"),
    "unknown_outcome": (lambda gateway, client: client.send(create("drops.test", trid="lost-1")), "clTRID lost-1"),
    "access_lost": (
        lambda gateway, client: gateway.reload(registrars=[gateway.lab.registrar(networks="192.0.2.0/24")]),
        "outside the registrar's networks",
    ),
}


@pytest.mark.parametrize("cause", ENDS)
def test_each_end_is_explained(lab, cause):
    def script(_, command):
        return {"ends.test": response(command, 2502), "drops.test": DROP}.get("".join(command.names))

    shut = {"rule": {"name": "shut", "match": {"name_pattern": "closes.test"}, "reject": {"code": 2500}}}
    gateway = lab.gateway(lab.backend(script), filters=[shut])
    act, reason = ENDS[cause]
    act(gateway, gateway.session())
    row = end_of(gateway)
    assert row["cause"] == cause and reason in row["reason"]


def test_a_refused_login_is_found_by_its_clid_while_the_connection_is_open(lab):
    gateway = lab.gateway(lab.backend(), sessions={"per_registrar": 1})
    gateway.connect("ClientY").expect(login(), 2200)
    gateway.connect().expect(login(password="wrong-pass"), 2200)
    gateway.connect().expect(login(password="a-password-that-is-too-long"), 2004)
    gateway.session().expect(login(), 2002)
    gateway.connect().expect(login(), 2502)
    refusals = [("login_refused", cause) for cause in ("not_bound", "wrong_password", "invalid", "over_limit")]
    assert causes(gateway, "ClientX", 5)[:5] == [*refusals[:3], ("logged_in", None), refusals[3]]
    rows = gateway.ctl("history", "ClientX")
    assert rows[0]["subject"] == "CN=ClientY" and "not listed for it" in rows[0]["reason"] and "too-long" not in str(rows)


def test_what_comes_in_place_of_a_login_is_found_too(lab):
    gateway = lab.gateway(lab.backend())
    client = gateway.connect("ClientY")
    assert [client.ask(each).code for each in (login().replace("<pw>", "<pw>Raw&"), check())] == [2001, 2002]
    assert causes(gateway, "ClientX", 2) == [("login_refused", "invalid"), ("login_refused", "not_logged_in")]
    assert gateway.metric("logins_total") == gateway.metric("logins_total", result="invalid") == 1


def test_the_status_page_masks_a_blocked_number(lab):
    limit = {"per": "name", "match": {"commands": "check"}, "limit": 1, "window": "1h", "block": {}}
    gateway = lab.gateway(lab.backend(), filters=[{"rate_limit": limit}])
    client = gateway.session()
    assert [client.ask(check("8.7.6.4.4.e164.arpa")).code for _ in range(2)] == [1000, 2308]
    assert [row["key"] for row in json.loads(gateway.get("/status.json")[1])["blocked"]] == ["ClientX ***.e164.arpa"]


def test_an_unlisted_clid_is_shown_only_to_one_who_names_it(lab):
    gateway = lab.gateway(lab.backend())
    gateway.connect().expect(login("Misplaced-pw"), 2200)
    assert [row["registrar"] for row in gateway.ctl("history", "Misplaced-pw")] == ["Misplaced-pw"]
    views = [gateway.ctl("history", subject) for subject in ("127.0.0.1", "ClientX", "")]
    assert all(views) and "Misplaced" not in str(views) + gateway.get("/status.json")[1] + gateway.log


def test_failures_before_a_login_are_found_by_certificate_or_address(lab):
    expired = lab.pki.ca.issue("old", lifetime=-DAY)
    gateway = lab.gateway(lab.backend(), registrars=[lab.registrar(), {"id": "Late", "certificates": expired.fingerprint}])
    gateway.connect(source="127.0.0.2").log_in()
    with contextlib.suppress(OSError, EOFError):
        gateway.connect(expired)
    assert causes(gateway, "Late", 1) == [("handshake_failed", "expired")]
    with socket.create_connection(gateway.address(), source_address=("127.0.0.2", 0)) as plain:
        plain.sendall(b"GET / HTTP/1.1\r\n\r\n")
        assert causes(gateway, "ClientX", 2) == [("logged_in", None), ("handshake_failed", "plain_text")]
    gateway.reload(sessions={"max_connections": 1})
    with socket.create_connection(gateway.address(), source_address=("127.0.0.3", 0)):
        assert causes(gateway, "127.0.0.3", 1) == [("refused", "gateway_full")]


def test_audit_records_give_our_reasons_and_name_shadow_filters(lab):
    filters = [
        {"rate_limit": {"name": "trial", "match": {"commands": "check"}, "limit": 1, "window": "1h", "block": {}, "shadow": True}},
        {"rule": {"name": "no-creates", "match": {"commands": "create"}, "reject": {"reason": "closed today"}}},
    ]
    gateway = lab.gateway(lab.backend(), filters=filters, audit={"path": "audit.log"})
    client = gateway.connect("ClientY")
    commands = [login(), login("ClientY"), check(), check(), check(), create(), create(more="<~period unit='y'>777</~period>")]
    assert [client.ask(each).code for each in commands] == [2200, 1000, 1000, 1000, 1000, 2306, 2004]
    rows = until(lambda: len(records(lab)) == 7 and records(lab))
    assert [row.get("shadow_filters") for row in rows] == [None] * 3 + [["trial"]] * 2 + [None] * 2
    reasons = [row.get("reason") for row in rows]
    assert "not listed for it" in reasons[0] and reasons[1:6] == [None] * 4 + ["closed today"]
    assert "domain:period must" in reasons[6] and "777" not in reasons[6]


@pytest.mark.parametrize("shadow", [False, True])
@pytest.mark.parametrize("per", ["registrar", "session", "name", "group"])
def test_quota_lists_whom_a_limit_hits_most(lab, per, shadow):
    limit = {"name": "checks", "match": {"commands": "check"}, "per": per, "limit": 2, "window": "1h", "shadow": shadow}
    registrars = [lab.registrar(group="family"), lab.registrar("ClientY")]
    gateway = lab.gateway(lab.backend(), filters=[{"rate_limit": limit}], registrars=registrars)
    for clid, count in (("ClientX", 3), ("ClientY", 6)):
        client = gateway.session(clid)
        assert {client.ask(check()).code for _ in range(count)} == ({1000} if shadow else {1000, 2308})
    rows = [(row["registrar"], row["hits"], row["shadow"]) for row in gateway.ctl("quota", "checks") if row["hits"]]
    assert rows == [("ClientY", 4, shadow), ("ClientX", 1, shadow)]
    assert gateway.ctl("quota", "limit=checks") == gateway.ctl("quota", "checks")
    assert "did you mean 'checks'" in eppgate("ctl", "-c", gateway.file, "quota", "limit=chekcs").stderr


def test_json_log_lines_have_fields(lab):
    backend = lab.backend(lambda _, command: DROP if command.verb == "create" else None)
    gateway = lab.gateway(backend, log={"format": "json"})
    gateway.connect("ClientY").expect(login(), 2200)
    gateway.session().send(create())

    def fields_of(words):
        line = json.loads(gateway.logged(f"(.*{words}.*)\n")[1])
        return [line.get(key) for key in ("registrar", "address", "pool", "backend")]

    assert fields_of(": up") == [None, None, "main", backend.address]
    assert fields_of("refused") == ["ClientX", "127.0.0.1", None, None]
    assert fields_of("outcome of a create") == ["ClientX", "127.0.0.1", "main", backend.address]
