"""A released program beside today's."""
import collections
import os
import re
import threading

import pytest

from frames import check, create, login
from lab import PROGRAM, in_threads, records, until
from test_policy import await_redis, limit, taken
from test_upgrade import upgrade

RELEASED = os.environ.get("EPPGATE_RELEASED_PROGRAM")
pytestmark = pytest.mark.skipif(not RELEASED, reason="./run compat runs these")


def start_released(lab, *backends, **settings):
    """Returns a gateway whose next upgrade runs today's program."""
    installed = lab.folder / "eppgate"
    installed.symlink_to(RELEASED)
    gateway = lab.gateway(*backends, start={"program": installed}, **settings)
    installed.unlink()
    installed.symlink_to(PROGRAM)
    return gateway


def program_of(pid):
    return os.readlink(f"/proc/{pid}/exe")


def test_an_upgrade_under_load_loses_no_reply_and_repeats_no_create(lab, mode):
    backends = [lab.backend(), lab.backend()]
    gateway = start_released(lab, *backends, pool={"sessions": mode}, sessions={"drain_time": "1s"}, audit={"path": "audit.log"})
    assert program_of(gateway.process.pid) == os.path.realpath(RELEASED)
    finished, acknowledged = threading.Event(), []

    def load(number):
        client, step = gateway.session(), 0
        while not finished.is_set():
            name = f"n{number}-{(step := step + 1)}.test"
            reply = client.ask(create(name, trid=name))
            assert reply.trid == name and reply.code in (1000, 2500), reply.text
            if reply.code == 1000:
                acknowledged.append(name)
            while reply.code == 2500:
                reply = (client := gateway.connect()).ask(login())

    def operate():
        until(lambda: len(acknowledged) > 100)
        assert program_of(upgrade(gateway)) == os.path.realpath(PROGRAM) and gateway.process.wait(60) == 0
        before = len(acknowledged)
        until(lambda: len(acknowledged) > before + 100)

    def work(number):
        try:
            load(number) if number else operate()
        finally:
            finished.set()

    in_threads(work, range(5))
    assert sorted(acknowledged) == sorted(each.names[0] for backend in backends for each in backend.seen("create"))
    until(lambda: {each.get("cltrid") for each in records(lab) if each.get("code") == 1000} >= set(acknowledged))
    assert {each["v"] for each in records(lab)} == {1}


def test_drains_and_pauses_pass_to_todays_program(lab):
    backends = [lab.backend() for _ in range(3)]
    gateway = start_released(lab, pools=[lab.pool(*backends[:2]), lab.pool(backends[2], name="second")])
    gateway.ctl("drain", backends[0].address)
    gateway.ctl("pause", "second", "5m")
    upgrade(gateway)
    assert [(row["drained"], row["paused"]) for row in gateway.ctl("backends")] == [(True, False), (False, False), (False, True)]


def test_no_field_of_ctl_and_no_metric_has_gone(lab):
    def interface_of(program):
        gateway = lab.gateway(lab.backend(), filters=limit(limit=5, window="day"), start={"program": program})
        gateway.session().expect(check())
        answers = {words[0]: gateway.ctl(*words) for words in (["status"], ["sessions"], ["backends"], ["quota", "ClientX"])}
        fields = {(verb, field) for verb, answer in answers.items() for field in (answer if verb == "status" else answer[0])}
        series = re.findall(r"^(eppgate_\w+)(\{.*\})? ", gateway.get("/metrics")[1], re.M)
        return fields | {(name, *re.findall(r'(\w+)="', labels)) for name, labels in series}

    released = interface_of(RELEASED)
    assert len(released) > 50 and released - interface_of(PROGRAM) == set()


@pytest.fixture(params=["released first", "today's first"])
def fleet(lab, request):
    """Starts both programs on one Redis."""

    def start(**settings):
        redis, backend = lab.redis(), lab.backend(taken)
        cluster = {"redis": redis.address, "timeout": "2s"}
        gateways = [lab.gateway(backend, cluster=cluster, start={"program": each}, **settings) for each in (RELEASED, PROGRAM)]
        await_redis(gateways, 1)
        return gateways if request.param == "released first" else gateways[::-1]

    return start


def test_both_keep_one_session_cap(fleet):
    gateways = fleet(sessions={"per_registrar": 5})
    codes = [gateways[number % 2].connect().ask(login()).code for number in range(12)]
    assert collections.Counter(codes) == {1000: 5, 2502: 7}


def test_both_keep_one_count(fleet):
    clients = [each.session() for each in fleet(filters=limit(limit=5, window="1h"))]
    assert [clients[number % 2].ask(check()).code for number in range(7)] == [1000] * 5 + [2308] * 2


def test_one_sets_a_block_and_the_other_keeps_and_lifts_it(fleet):
    points = {"match": {"commands": "create", "codes": 2302}, "limit": 2, "window": "1h", "block": {"for": "1h"}}
    first, second = fleet(filters=[{"rate_limit": points}])
    client = first.session()
    assert [client.ask(create()).code for _ in range(3)] == [2302, 2302, 2308]
    until(lambda: [row for row in second.ctl("quota", "ClientX") if row["blocked_until"]])
    second.session().expect(create(), 2308)
    assert second.ctl("unblock", "ClientX") == {"lifted": 1}
    until(lambda: client.ask(create()).code == 2302)
