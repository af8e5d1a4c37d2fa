"""Mixed load over TCP and HTTPS while backends and Redis die, freeze and come back, and the configuration reloads."""
import collections
import itertools
import os
import random
import signal
import statistics
import threading
import time

import frames
from client import read_frame
from frames import check, create, login
from http_backend import ModEpp
from https_client import HttpsClient
from lab import endpoint, in_threads, until

SECONDS = float(os.environ.get("EPPGATE_SOAK_SECONDS", 12))
ZONES = ("test", "example", "invalid")


class LedgerModEpp(ModEpp):
    """Keeps only its ledger, so that a long run does not grow."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.created, self.hanging_up = [], False

    def handle(self, request):
        self.requests, self.commands = self.requests[-50:], []
        super().handle(request)

    def write(self, request, session, command, reply):
        if command.verb == "logout" or request.command == "GET":
            self.sessions.pop(session).close()
        if command.verb == "create":
            self.created.append(command.names[0])
            self.sessions[session].sendall(frames.framed(frames.on("domain", "delete", f"<~name>{command.names[0]}</~name>")))
            read_frame(self.sessions[session])
        request.close_connection = self.hanging_up
        return None if self.hanging_up else super().write(request, session, command, reply)


class Soak:
    def __init__(self, lab):
        self.lab, self.random, self.done = lab, random.Random(1), threading.Event()
        self.ledgers = [lab.folder / f"ledger-{n}" for n in range(5)]  # the last is the mirror's
        self.backends = [lab.backend_process(each, lab.free_port()) for each in self.ledgers]
        self.http = LedgerModEpp(endpoint(lab.sandbox().address), None)
        lab.closers.append(self.http.stop)
        self.redis = lab.redis()
        self.gateway = lab.gateway(**self.settings(), cluster={"redis": self.redis.address}, audit={"path": "/dev/null"})
        self.outcomes, self.counts, self.samples = {}, collections.Counter(), []

    def settings(self):
        common = {"timeout": "1s", "health": {"interval": "200ms", "slow_start": "0s"}, "link_age": "5s"}
        return {
            "listeners": [self.lab.listener(), self.lab.listener("web", transport="https")],
            "pools": [
                self.lab.pool(*self.backends[:2], name="test", pipeline=self.random.choice([1, 8]), **common),
                self.lab.pool(*self.backends[2:4], name="example", sessions="shared", pipeline=16, max_in_flight=20, **common),
                self.lab.pool(self.http, name="invalid", protocol="mod_epp", sessions="shared", **common),
                self.lab.pool(self.backends[4], name="mirror", mirror_of="test", mirror={"transforms": True}, max_waiting=200, **common),
            ],
            "routes": [{"suffix": zone, "pool": zone} for zone in ZONES],
            "filters": [{"rate_limit": {"rate": f"{self.random.randint(50000, 60000)}/s"}}, "tag_transactions"],
        }

    def load(self, number):
        chance, clid = random.Random(number), ("ClientX", "ClientY")[number % 2]
        names = (
            f"{clid}-{number}-{step}.{chance.choice(ZONES if clid == 'ClientX' else ZONES[:2])}".lower()
            for step in itertools.count()
        )
        if number > 9:
            return self.load_https(HttpsClient(self.gateway, clid), names, chance)
        while not self.done.is_set():
            client = self.gateway.connect(clid)
            self.lab.closers.remove(client.close)
            try:
                while client.ask(login(clid)).code != 1000:
                    self.done.wait(0.05)
                for _ in range(chance.randint(1, 60)):
                    self.exchange(
                        client,
                        clid,
                        [[next(names) for _ in range(chance.choice([1, 1, 3]))] for _ in range(chance.choice([1, 4]))],
                    )
            except (EOFError, ConnectionError):
                self.counts["sessions closed by the gateway"] += 1
            client.close()

    def load_https(self, client, names, chance):
        """It drops its connection now and then, also with a create under way, which it then sends again."""
        while not self.done.is_set():
            name = next(names)
            purchase, self.outcomes[name] = create(name, trid=name), None
            client.send(purchase)
            is_resent = chance.random() < 0.1
            if is_resent:
                client.close()
                client.send(purchase)
            reply = client.read()
            code = reply.code if client.response.status == 200 else client.response.status
            assert code == 502 or (code in (1000, 2002, 2400, 2500) and reply.trid == name), reply.text
            self.counts[f"create over HTTPS {code}"] += 1
            self.outcomes[name] = None if is_resent and code == 2400 else code
            if code == 2002:
                client.ask(login(client.identity))
            elif chance.random() < 0.05:
                client.ask(frames.logout())
            if chance.random() < 0.2:
                client.close()
        client.ask(frames.logout())
        client.close()

    def exchange(self, client, clid, batch):
        """One name is a create, and several are a check."""
        self.outcomes.update({names[0]: None for names in batch if len(names) == 1})
        client.send(*[create(*names, trid=names[0]) if len(names) == 1 else check(*names, trid=names[0]) for names in batch])
        for names in batch:
            reply = client.read()
            assert reply.trid == names[0] and reply.code in (1000, 2400), reply.text
            assert not reply.named("svTRID").startswith("backend-Client") or clid in reply.named("svTRID")
            self.counts[f"{'create' if len(names) == 1 else 'check'} {reply.code}"] += 1
            if len(names) == 1:
                self.outcomes[names[0]] = reply.code
            elif reply.code == 1000:
                assert [name for name, _ in reply.availability] == names

    def strike(self, fault):
        self.counts[fault] += 1
        number = self.random.randrange(5)
        victim = self.redis if "Redis" in fault else self.backends[number]
        if fault == "reload":
            self.gateway.reload(**self.settings())
        elif fault == "HTTP hang-up":
            self.http.hanging_up = True
            self.done.wait(0.1)
            self.http.hanging_up = False
        elif "freeze" in fault:
            victim.process.send_signal(signal.SIGSTOP)
            self.done.wait(1.3)
            victim.process.send_signal(signal.SIGCONT)
        else:
            victim.end()
            self.done.wait(0.3)
            if victim is self.redis:
                self.redis = self.lab.redis(port=victim.port)
            else:
                self.backends[number] = self.lab.backend_process(self.ledgers[number], victim.port)

    def faults(self):
        end = time.monotonic() + SECONDS
        for fault in itertools.cycle(
            ["kill a backend", "reload", "freeze a backend", "kill Redis", "HTTP hang-up", "freeze Redis"]
        ):
            if self.done.wait(0.4) or time.monotonic() > end:
                return
            self.strike(fault)
            self.samples.append((self.gateway.metric("process_resident_memory_bytes"), self.gateway.metric("process_open_fds")))

    def play(self, number):
        try:
            self.load(number) if number else self.faults()
        finally:
            self.done.set()


def test_ledgers_agree_and_nothing_grows(lab, capsys):
    soak = Soak(lab)
    in_threads(soak.play, range(13))
    until(lambda: soak.gateway.metric("connections") == 0 and soak.gateway.ctl("mirror")[0]["backlog"] == 0, 120)
    until(lambda: soak.gateway.metric("backend_in_flight") == 0)
    recorded = collections.Counter([name for each in soak.ledgers[:4] for name in each.read_text().split()] + soak.http.created)
    assert [name for name, count in recorded.items() if count > 1] == [], "a transform arrived twice"
    assert [
        name for name, code in soak.outcomes.items() if code == 1000 and name not in recorded
    ] == [], "an acknowledged one is missing"
    assert [
        name for name, code in soak.outcomes.items() if code == 2400 and name in recorded
    ] == [], "one that arrived was called failed"
    assert soak.counts["create 1000"] > 100 and soak.http.created and not soak.http.breaches
    copied = soak.ledgers[4].read_text().split()
    assert 0 < len(copied) == len(set(copied) & set(recorded)), "a copy arrived twice, or without its original"
    assert soak.counts["create over HTTPS 1000"] > 20
    assert soak.gateway.metric("buffered_bytes") == soak.gateway.metric("queued_commands") == 0

    quarter = max(len(soak.samples) // 4, 1)
    early, late = (
        [statistics.median(column) for column in zip(*part)]
        for part in (soak.samples[quarter : 2 * quarter], soak.samples[-quarter:])
    )
    with capsys.disabled():
        print(f"\n{dict(soak.counts)}\nresident bytes and descriptors: {early} in the second quarter, {late} in the last")
    assert late[1] <= early[1] + 30 and (late[0] <= early[0] + (8 << 20) or os.environ.get("EPPGATE_SANITIZE"))
