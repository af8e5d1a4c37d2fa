"""Links that carry several commands, before registries that answer out of order or leave clTRIDs out."""

import random
import threading
import time

import pytest

from backend import SILENCE, response
from frames import check, create, info
from lab import in_threads, until


class Concurrent:
    """A script for a registry that works on all of a link's commands at once, and allows a clTRID twice."""

    def __init__(self, lab):
        self.backend = lab.backend(self)
        self.backend.database.is_new = lambda _: True
        self.lock, self.random, self.working = threading.Lock(), random.Random(1), {}
        self.company, self.effects = [], []

    def __call__(self, link, command):
        if command.verb not in ("info", "create"):
            return None
        with self.lock:
            self.working.setdefault(link, []).append(command)
            self.company.append([(each.verb, each.trid) for each in self.working[link]])
            threading.Thread(target=self.work, args=(link, command, self.random.random() / 100)).start()
        return SILENCE

    def work(self, link, command, seconds):
        time.sleep(seconds)
        with self.lock:
            self.working[link].remove(command)
            self.effects.append(command.names[0])
            link.send(response(command, svtrid="for-" + command.names[0]))


@pytest.mark.parametrize("trid", [None, "the-same", ""], ids=["unique", "one", "none"])
def test_replies_out_of_order_reach_their_own_commands(lab, mode, trid):
    registry = Concurrent(lab)
    gateway = lab.gateway(registry.backend, workers=1, pool={"sessions": mode, "links": 1, "pipeline": 8})
    creates = []

    def work(number):
        client = gateway.session()
        names = [f"s{number}-{step}.test" for step in range(20)]
        commands = [(create if step % 5 == 3 else info)(name, trid=trid) for step, name in enumerate(names)]
        creates.extend(commands[3::5])
        client.send(*commands)
        for name, command in zip(names, commands):
            reply = client.read().valid()
            assert reply.code == 1000 and reply.named("svTRID") == "for-" + name
            assert f"<clTRID>{reply.trid}<" in command if reply.trid else "clTRID" not in command + reply.text
        done = [name for name in registry.effects if name in names]
        assert all(set(done[:step]) == set(names[:step]) and done[step] == names[step] for step in range(3, 20, 5))

    in_threads(work, range(6))
    assert sorted(each.text for each in registry.backend.seen("create")) == sorted(creates)
    together = [each for each in registry.company if len(each) > 1]
    assert together and gateway.metric("backend_faults_total") == 0
    for commands in together:
        assert {verb for verb, _ in commands} == {"info"} and len({each for _, each in commands if each}) == len(commands)


@pytest.mark.parametrize("trids, alter", [(["x" * 32] * 2, lambda trid: trid[:32]), (["ABC-1", "abc-1"], str.upper)], ids=["cut", "upper"])
def test_a_registry_that_alters_cltrids_gives_no_query_the_reply_of_another(lab, trids, alter):
    held = []

    def script(link, command):
        if command.verb != "info":
            return None
        reply = response(command, svtrid="for-" + command.names[0]).replace(command.trid, alter(command.trid))
        held.append(reply)
        return SILENCE if len(held) == 1 else link.send(reply) or (held[0] if len(held) == 2 else SILENCE)

    client = lab.gateway(lab.backend(script), pool={"pipeline": 8}).session()
    client.send(info("slow.test", trid=trids[0]), info("fast.test", trid=trids[1]))
    assert [client.read().named("svTRID") for _ in range(2)] == ["for-slow.test", "for-fast.test"]


def test_keeps_order_lets_transforms_share_a_link_until_a_reply_comes_out_of_order(lab):
    waiting = []

    def backwards_in_pairs(link, command):
        if command.verb != "create" or len(waiting) == 2:
            return None
        waiting.append(command)
        for each in reversed(waiting) if len(waiting) == 2 else []:
            link.send(response(each))
        return SILENCE

    gateway = lab.gateway(lab.backend(backwards_in_pairs), pool={"pipeline": 8, "keeps_order": True})
    client = gateway.session()
    client.send(create(trid="first"), create(trid="second"))
    assert [client.read().trid for _ in range(2)] == ["first", "second"]
    gateway.logged("answered out of order though its pool has keeps_order")


def test_a_reply_without_a_cltrid_is_given_to_no_query_that_has_company(lab, mode):
    has_company = threading.Event()

    def script(link, command):
        if command.verb == "check" and not has_company.is_set():
            return SILENCE
        if command.verb == "info":
            has_company.set()
            return response(command, 2303).replace(f"<clTRID>{command.trid}</clTRID>", "")

    gateway = lab.gateway(lab.backend(script), workers=1, pool={"sessions": mode, "links": 1, "pipeline": 8})
    client = gateway.session()
    client.send(check(), info())
    assert [client.read().code for _ in range(2)] == [1000, 2303]
    until(lambda: "one command at a time" in gateway.log)
