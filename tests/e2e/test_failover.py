"""Balancing, health, failover and shared links."""
import collections
import itertools
import threading

import pytest

from backend import DROP, SILENCE, response
from frames import check, create, login, logout
from lab import in_threads, until

QUICK = {"interval": "50ms", "rise": 2, "fall": 2, "slow_start": "0s"}
MANY = {"per_registrar": 5000, "before_login_per_address": 500, "login_timeout": "60s"}


def test_sessions_spread_by_weight_and_pass_over_a_dead_backend(lab):
    light, heavy, dead = lab.backend(), lab.backend(), lab.backend()
    gateway = lab.gateway(dead, light, {"address": heavy.address, "weight": 3}, pool={"health": {"interval": "1h"}})
    dead.stop()
    for _ in range(12):
        gateway.session()
    assert (len(light.sessions()), len(heavy.sessions())) == (3, 9)
    assert gateway.metric("backend_up", backend=dead.address) == 0


def test_a_backup_serves_only_while_no_other_is_up(lab, mode):
    main, backup = lab.backend(name="main"), lab.backend(name="backup")
    gateway = lab.gateway(main, {"address": backup.address, "backup": True}, pool={"sessions": mode, "health": QUICK})
    client = gateway.session()
    assert client.expect(check()).named("svTRID").startswith("main") and not backup.seen("login")
    main.stop()
    assert client.expect(check()).named("svTRID").startswith("backup")
    until(lambda: gateway.metric("backend_up") == 1)
    lab.backend(name="main", port=main.port)
    until(lambda: gateway.metric("backend_up") == 2)
    until(lambda: gateway.session().expect(check()).named("svTRID").startswith("main"))


def test_with_no_backend_left_commands_fail_and_the_session_lives(lab, mode):
    backend = lab.backend()
    gateway = lab.gateway(backend, pool={"sessions": mode, "health": QUICK, "timeout": "1h"})
    client = gateway.session()
    backend.stop()
    until(lambda: gateway.get("/readyz")[0] == 503)
    assert "not sent" in client.expect(create(), 2400).valid().reason
    gateway.connect().expect(login(password="never-seen"), 2400)
    again = lab.backend(port=backend.port)
    until(lambda: gateway.get("/readyz")[0] == 200)
    client.expect(create())
    assert len(again.seen()) == 1


def test_a_client_waits_for_the_first_greeting(lab):
    backend = lab.backend()
    backend.stop()
    gateway = lab.gateway(backend, ready=False, pool={"health": QUICK})
    client = gateway.connect(greeted=False)
    lab.backend(port=backend.port)
    assert client.read().verb == "greeting"


def test_2500_repeats_a_query_but_fails_a_transform(lab, mode):
    def script(_, command):
        if command.names == ["fails.test"] and [each.verb for each in backend.seen()].count(command.verb) == 1:
            return response(command, 2500, svtrid="last-words")

    backend = lab.backend(script)
    client = lab.gateway(backend, pool={"sessions": mode}).session()
    assert client.expect(check("fails.test", trid="mine")).trid == "mine"
    assert client.expect(create("fails.test"), 2400).valid().named("svTRID") == "last-words"
    client.expect(check())
    assert [each.verb for each in backend.seen()] == ["check", "check", "create", "check"] and not backend.database.repeated_trids


@pytest.mark.parametrize("fault", [DROP, "<html>Bad Gateway</html>"], ids=["drop", "html"])
def test_retries_are_bounded(lab, mode, fault):
    backend = lab.backend(lambda _, command: fault if command.names == ["poison.test"] else None)
    client = lab.gateway(backend, pool={"sessions": mode, "retries": 1}).session()
    client.expect(check("poison.test"), 2400)
    assert len(backend.seen()) == 2
    client.expect(check())


def test_faults_eject_a_backend_but_a_registrars_errors_do_not(lab):
    stalled = lab.backend(lambda _, command: SILENCE if command.verb == "check" else None)
    strict = lab.backend(lambda _, command: response(command, 2400) if command.verb == "create" else None)
    gateway = lab.gateway(stalled, strict, pool={"timeout": "500ms", "health": {"interval": "1h", "fall": 2, "rise": 100}})
    clients = [gateway.session() for _ in range(4)]
    in_threads(lambda client: client.expect(check()), clients)
    for client in clients:
        client.expect(create(), 2400)
    assert [gateway.metric("backend_up", backend=each.address) for each in (stalled, strict)] == [0, 1]


def test_a_login_moves_on_from_a_backend_that_sits_on_it(lab, mode):
    stalled, spare = lab.backend(lambda _, command: SILENCE if command.verb == "login" else None), lab.backend()
    pool = {"sessions": mode, "timeout": "1s", "queue_timeout": "1s"}
    lab.gateway({"address": stalled.address, "weight": 1000}, spare, pool=pool).session()
    assert spare.seen("login")


def test_2501_for_one_session_too_many_is_no_wrong_password(lab):
    full = threading.Event()
    backend = lab.backend(lambda _, command: response(command, 2501) if command.verb == "login" and full.is_set() else None)
    gateway = lab.gateway(backend, sessions={"login_lock": {"after": 2}})
    client = gateway.session()
    full.set()
    for _ in range(3):
        gateway.connect().expect(login(), 2501)
    full.clear()
    backend.drop_links()
    client.expect(check())
    gateway.session()
    assert gateway.metric("logins_total", result="wrong_password") == 0


@pytest.mark.parametrize("first", ["first", "a&amp;b &#60;"])
def test_a_repeated_reply_never_answers_another_command(lab, mode, first):
    def script(link, command):
        if command.trid == "second" and link.seen[-2].verb == "check":
            link.send(response(link.seen[-2]))

    client = lab.gateway(lab.backend(script), pool={"sessions": mode, "links": 1}).session()
    assert [client.expect(check(trid=trid)).trid for trid in (first, "second", "third")][1:] == ["second", "third"]


def test_idle_links_are_kept_alive(lab, mode):
    backend = lab.backend()
    client = lab.gateway(backend, pool={"sessions": mode, "keep_alive": "30ms"}).session()
    until(lambda: [each.verb for each in backend.sessions()[0].seen[:3]] == ["login", "hello", "hello"])
    assert client.expect(check(trid="mine")).trid == "mine"


def test_killing_a_backend_under_load_fails_no_query_and_repeats_no_transform(lab, mode):
    ledgers = [lab.folder / f"ledger-{n}" for n in range(3)]
    backends = [lab.backend_process(each) for each in ledgers]
    gateway = lab.gateway(*backends, pool={"sessions": mode, "pipeline": 8, "timeout": "60s"}, sessions=MANY)
    clients = [gateway.session() for _ in range(200)]
    progress, acknowledged = itertools.count(), []

    def work(number):
        for step in range(24):
            if next(progress) == 1500:
                backends[0].process.kill()
            if number % 2 or step % 2:
                clients[number].expect(check())
                continue
            try:
                clients[number].expect(create(f"n{number}-{step}.test"))
            except (EOFError, OSError):
                return  # only ever with a transform in flight
            acknowledged.append(f"n{number}-{step}.test")

    in_threads(work, range(200))
    recorded = collections.Counter(name for each in ledgers for name in each.read_text().split())
    assert ledgers[0].read_text() and max(recorded.values()) == 1 and set(acknowledged) <= set(recorded)
    assert gateway.metric("backend_faults_total", backend=backends[0].address) > 0


def test_two_thousand_sessions_run_on_four_links(lab):
    backend = lab.backend()
    gateway = lab.gateway(
        backend,
        pool={"sessions": "shared", "links": 2, "pipeline": 32, "login_cache": "10m", "link_idle": "10m", "timeout": "60s"},
        sessions=MANY,
    )
    clients = [gateway.session() for _ in range(2000)]
    for number, client in enumerate(clients):
        client.send(check(f"n{number}.test"))
    gateway.connect().expect(login(password="wrong-pass"), 2200)
    assert [client.read().availability[0][0] for client in clients] == [f"n{number}.test" for number in range(2000)]
    assert backend.most_sessions <= 4 and len(backend.seen("login")) <= 5 and gateway.metric("sessions") == 2000


def test_two_registrars_never_see_each_others_replies(lab, mode):
    backend = lab.backend()
    gateway = lab.gateway(backend, pool={"sessions": mode, "pipeline": 8, "links": 1})

    def work(number):
        clid = ("ClientX", "ClientY")[number % 2]
        for visit in range(8):
            client = gateway.session(clid)
            trids = [f"{clid}-{number}-{visit}-{n}" for n in range(8)]
            client.send(*[check(trid=each) for each in trids])
            for trid in trids[:visit]:  # then it hangs up on the rest
                reply = client.read()
                assert reply.trid == trid and clid in reply.named("svTRID")
            client.close()

    in_threads(work, range(10))
    for link in backend.links:
        assert len({each.named("clID") or each.trid[:7] for each in link.seen if each.verb in ("login", "check")}) <= 1


def test_a_client_that_logs_in_for_each_command_causes_no_login_storm(lab):
    backend = lab.backend()
    gateway = lab.gateway(backend, pool={"sessions": "shared", "login_cache": "10m"})
    for _ in range(30):
        client = gateway.session()
        client.expect(check())
        client.expect(logout(), 1500).valid()
    assert len(backend.seen("login")) <= 2 and not backend.seen("logout")


def test_without_a_cache_each_login_is_checked_on_one_spare_connection(lab):
    backend = lab.backend()
    gateway = lab.gateway(backend, workers=1, pool={"sessions": "shared", "links": 1, "login_cache": "0s"})
    in_threads(lambda _: gateway.session().expect(check()), range(10))
    assert len(backend.seen("login")) == 10 and backend.most_sessions == 2
    until(lambda: len(backend.sessions()) == 1)


def test_links_with_other_terms_take_turns_under_the_cap(lab):
    backend = lab.backend(languages=("en", "fr"))
    gateway = lab.gateway(backend, workers=1, pool={"sessions": "shared", "links": 1})
    sessions = {lang: gateway.session(lang=lang) for lang in ("en", "fr")}
    until(lambda: len(backend.sessions()) == 1)
    backend.most_sessions = 0
    in_threads(lambda lang: [sessions[lang].expect(check(trid=f"{lang}-{n}")) for n in range(30)], list(sessions))
    assert backend.most_sessions == 1
    for link in backend.links:
        assert all(each.trid.startswith(link.seen[0].named("lang")) for each in link.seen if each.verb == "check")


@pytest.mark.parametrize("limit", ["link_idle", "link_age"])
def test_shared_links_are_logged_out_when_idle_or_old(lab, limit):
    backend = lab.backend()
    client = lab.gateway(backend, pool={"sessions": "shared", limit: "200ms"}).session()
    until(lambda: backend.seen("logout"))
    client.expect(check())
    assert len(backend.seen("login")) == 2


def test_a_stalled_command_on_a_shared_link_does_not_cost_another_its_reply(lab):
    second_is_out = threading.Event()

    def script(link, command):
        if command.trid == "stalls":
            second_is_out.wait(30)
            until(lambda: gateway.metric("backend_faults_total") > 0)

    backend = lab.backend(script)
    gateway = lab.gateway(backend, workers=1, pool={"sessions": "shared", "links": 1, "pipeline": 8, "timeout": "3s"})
    first, second = gateway.session(), gateway.session()
    first.send(check(trid="stalls"))
    until(lambda: [row for row in gateway.ctl("sessions") if row["owed"] and row["idle_seconds"] >= 1])
    second.send(create(trid="follows"))
    second_is_out.set()
    assert first.read().code == 2400 and second.read().trid == "follows"
