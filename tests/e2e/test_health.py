"""Backends that are half sick, slow or frozen, beside sound ones."""
import signal
import threading

import pytest

import frames
from backend import DROP, SILENCE, response, taking
from frames import check, create
from lab import in_threads, until

QUICK = {"interval": "50ms", "slow_start": "0s"}
FAULTS = {"hangs": lambda _: SILENCE, "hangs up": lambda _: DROP, "2400": lambda command: response(command, 2400)}


def sick_on(verb, fault, healed=None):
    return lambda _, command: FAULTS[fault](command) if command.verb == verb and not (healed and healed.is_set()) else None


def row_of(gateway, backend):
    return next(row for row in gateway.ctl("backends") if row["backend"] == backend.address)


def codes_of(gateway, commands, clid="ClientX"):
    """Sends each on a new session. None stands for a close."""
    codes = []
    for command in commands:
        client = gateway.session(clid)
        try:
            codes.append(client.ask(command).code)
        except (EOFError, ConnectionError):
            codes.append(None)
        client.close()
    return codes


@pytest.mark.parametrize("fault", FAULTS)
def test_a_backend_that_takes_logins_but_fails_creates_is_out_after_a_few(lab, mode, fault):
    sick, sound = lab.registry(sick_on("create", fault), None)
    gateway = lab.gateway({"address": sick.address, "weight": 100}, sound, pool={"sessions": mode, "timeout": "1s", "health": QUICK})
    until(lambda: gateway.metric("backend_up") == 2)
    codes = codes_of(gateway, [create(f"n{number}.test") for number in range(24)])
    assert codes.count(1000) == len(sound.seen("create")) >= 20 and len(sick.seen("create")) in (3, 4)
    row = row_of(gateway, sick)
    assert row["health"] == "down" and "failed" in row["reason"] and "transform" in row["reason"] and row["since"]
    assert (row_of(gateway, sound)["reason"], row_of(gateway, sound)["since"]) == (None, None)
    gateway.logged(f"{sick.address}: ejected, with a trial in 10s: 3 transforms failed")
    until(lambda: not sick.sessions())


def test_deletes_that_work_do_not_hide_creates_that_fail(lab):
    sick, sound = lab.registry(sick_on("create", "2400"), None)
    gateway = lab.gateway({"address": sick.address, "weight": 100}, sound)
    until(lambda: gateway.metric("backend_up") == 2)
    client, codes = gateway.session(), []
    for _ in range(6):
        for _ in range(10):
            client.expect(frames.on("domain", "delete", "<~name>a.test</~name>"))
        codes.append(client.ask(create()).code)
    assert codes == [2400] * 3 + [1000] * 3


@pytest.mark.parametrize("one_in, health", [(3, "down"), (20, "up")])
def test_the_share_of_failures_decides(lab, one_in, health):
    flaky, sound = lab.registry(lambda _, command: command.names == ["fails.test"] and response(command, 2400), None)
    gateway = lab.gateway({"address": flaky.address, "weight": 100}, sound)
    until(lambda: gateway.metric("backend_up") == 2)
    client = gateway.session()
    for number in range(200):
        client.ask(check("a.test" if number % one_in else "fails.test"))
    assert row_of(gateway, flaky)["health"] == health


def test_a_backend_that_failed_queries_returns_without_risking_a_transform(lab, mode):
    healed = threading.Event()
    sick, sound = lab.registry(sick_on("check", "2400", healed), None)
    gateway = lab.gateway({"address": sick.address, "weight": 100}, sound, pool={"sessions": mode, "health": QUICK})
    until(lambda: gateway.metric("backend_up") == 2)
    until(lambda: codes_of(gateway, [check()]) and "ejected" in gateway.log)

    def is_served():
        assert codes_of(gateway, [create(), check()]) == [1000, 1000]
        return True

    until(lambda: is_served() and "failed its trial" in gateway.log)
    healed.set()
    before = len(sick.seen())
    until(lambda: is_served() and "passed its trial" in gateway.log)
    assert {each.verb for each in sick.seen()[: before + 2]} == {"check"} and row_of(gateway, sick)["health"] == "up"


def test_a_backend_that_failed_transforms_answers_a_query_first_and_then_risks_one(lab, mode):
    sick, sound = lab.registry(sick_on("create", "2400"), None)
    gateway = lab.gateway({"address": sick.address, "weight": 100}, sound, pool={"sessions": mode, "health": QUICK})
    until(lambda: gateway.metric("backend_up") == 2)
    until(lambda: codes_of(gateway, [create()]) and row_of(gateway, sick)["reason"])
    before, codes = len(sick.seen()), []

    def visit():
        client = gateway.session()
        codes.extend(client.ask(each).code for each in (check(), create()))
        client.expect(frames.logout(), 1500)
        return "a transform failed its trial" in gateway.log

    until(visit)
    on_trial = [each.verb for each in sick.seen()[before:]]
    assert on_trial[0] == "check" and on_trial.count("create") == codes.count(2400) == 1


def test_when_the_last_backend_turns_sick_an_ejected_one_gets_its_trial_early(lab, mode):
    first, second = lab.registry(sick_on("create", "2400"), None)
    gateway = lab.gateway({"address": first.address, "weight": 100}, second, pool={"sessions": mode})
    until(lambda: gateway.metric("backend_up") == 2)
    client = gateway.session()
    until(lambda: client.ask(create()) and "ejected" in gateway.log)
    first.script, second.script = None, sick_on("create", "2400")
    assert [client.ask(create()).code for _ in range(3)] == [2400] * 3
    gateway.logged(f"{second.address}: kept for lack of another: 3 transforms failed")
    until(lambda: client.ask(create()).code == 1000)
    assert [client.ask(create()).code for _ in range(10)] == [1000] * 10
    assert [row_of(gateway, each)["health"] for each in (first, second)] == ["up", "down"]


def test_a_query_is_repeated_on_a_backend_that_has_not_failed_it(lab, mode):
    *sick, sound = lab.registry(*[sick_on("check", "hangs up")] * 2, None)
    gateway = lab.gateway(*[{"address": each.address, "weight": 100} for each in sick], sound, pool={"sessions": mode})
    until(lambda: gateway.metric("backend_up") == 3)
    assert codes_of(gateway, [check() for _ in range(10)]) == [1000] * 10 and all(each.seen() for each in sick)


def test_idle_links_leave_a_frozen_backend(lab, mode):
    frozen, sound = lab.backend_process(lab.folder / "ledger"), lab.backend()
    pool = {"sessions": mode, "timeout": "1h", "connect_timeout": "300ms", "health": QUICK}
    gateway = lab.gateway({"address": frozen.address, "weight": 100}, sound, pool=pool)
    until(lambda: gateway.metric("backend_up") == 2)
    client = gateway.session()
    assert row_of(gateway, frozen)["links"] == 1
    frozen.process.send_signal(signal.SIGSTOP)
    until(lambda: row_of(gateway, frozen)["links"] == 0)
    assert row_of(gateway, frozen)["reason"].startswith("probes fail: no ")
    client.expect(create())
    assert len(sound.seen("create")) == 1


def test_the_last_backend_gets_no_transform_while_it_is_frozen(lab, mode):
    frozen = lab.backend_process(lab.folder / "ledger")
    gateway = lab.gateway(frozen, pool={"sessions": mode, "timeout": "2s", "connect_timeout": "300ms", "health": QUICK})
    client = gateway.session()
    frozen.process.send_signal(signal.SIGSTOP)
    until(lambda: gateway.metric("backend_up") == 0)
    assert "not sent" in client.expect(create(), 2400).reason and gateway.metric("unknown_outcomes_total") == 0


def test_one_registrar_ejects_a_backend_only_for_itself(lab, mode):
    first, second = lab.registry(lambda _, command: SILENCE if command.names == ["slow.test"] else None, None)
    pool = {"sessions": mode, "links": 5, "timeout": "1s"}
    gateway = lab.gateway({"address": first.address, "weight": 100}, second, pool=pool)
    until(lambda: gateway.metric("backend_up") == 2)
    bystander = gateway.session("ClientY")
    bystander.expect(check())
    link = first.database.sessions("ClientY")[0]
    clients = [gateway.session() for _ in range(5)]
    until(lambda: in_threads(lambda client: client.expect(check("slow.test")), clients) and row_of(gateway, first)["reason"])
    row = row_of(gateway, first)
    assert row["health"] == "up" and row["reason"].startswith("ejected for ClientX alone")
    assert bystander.expect(check()).named("svTRID").startswith("server0") and link in first.sessions()


def test_a_slow_registry_passes_its_probes(lab):
    backend = lab.backend(taking(3.5), greeting_time=3.5)
    gateway = lab.gateway(backend, pool={"health": {"interval": "50ms"}})
    gateway.session().expect(check())
    assert ": down" not in gateway.log and gateway.metric("backend_faults_total") == 0 and len(backend.seen("hello")) >= 2


@pytest.mark.parametrize("fault", ["stops", "hangs", "2400", "forgets", "refuses logins"])
def test_queries_fall_back_from_a_replica_at_once(lab, mode, fault):
    primary, replica = lab.registry(None, None)
    pools = [
        lab.pool(primary, sessions=mode, read_own_writes="0s"),
        lab.pool(replica, name="copy", replica_of="main", sessions=mode, timeout="500ms"),
    ]
    gateway = lab.gateway(pools=pools, routes=[{"class": "query", "pool": "copy"}])
    client = gateway.session()
    assert client.expect(check()).named("svTRID").startswith("server1")
    if fault == "stops":
        replica.stop()
    elif fault == "refuses logins":
        replica.script = sick_on("login", "2400")
        replica.drop_links()
    else:
        replica.script = sick_on("check", fault) if fault in FAULTS else lambda _, command: command.names and response(command, 2002)
    for number in range(20):
        reply = client.expect(check(trid=f"query-{number}"))
        assert reply.named("svTRID").startswith("server0") and reply.trid == f"query-{number}"
    assert len(replica.seen("check", "login")) < 14 and not primary.database.repeated_trids


def test_a_backend_that_forgets_every_session_is_ejected(lab, mode):
    sick, sound = lab.registry(lambda _, command: command.names and response(command, 2002), None)
    gateway = lab.gateway({"address": sick.address, "weight": 100}, sound, pool={"sessions": mode})
    until(lambda: gateway.metric("backend_up") == 2)
    assert codes_of(gateway, [check() for _ in range(12)]) == [1000] * 12
    assert "it answered 2002" in row_of(gateway, sick)["reason"]
