"""Shares of a registry's time, as the registry itself counts them."""
import collections
import threading
import time

from backend import held_until
from frames import check, login
from lab import in_threads, meanwhile, until

SECONDS_A_NAME = 0.004


class Registry:
    def __init__(self, lab):
        self.served = []
        self.backend = lab.backend(self.work)

    def work(self, link, command):
        if command.verb == "check":
            time.sleep(SECONDS_A_NAME * (4 + len(command.names)))
            self.served.append((link.registrar, 4 + len(command.names)))

    def share_of(self, clid, units=3000):
        """In percent, of the work that is done after a while to settle."""
        start = len(self.served)
        until(lambda: sum(cost for _, cost in self.served[start:]) > units / 3)
        start = len(self.served)
        until(lambda: sum(cost for _, cost in self.served[start:]) > units)
        work = collections.Counter()
        for registrar, cost in self.served[start:]:
            work[registrar] += cost
        return 100 * work[clid] / work.total()


def busy(*sessions):
    """Each is a client, and the number of names that it checks at a time."""

    def repeat(done, client, count):
        while not done.is_set():
            client.expect(check(*[f"n{n}.test" for n in range(count)]))

    return meanwhile(lambda done: in_threads(lambda each: repeat(done, *each), sessions))


def test_turns_are_shared_by_time_and_follow_a_reloaded_weight(lab, mode):
    registry = Registry(lab)
    gateway = lab.gateway(registry.backend, pool={"max_in_flight": 4, "sessions": mode, **({"links": 6} if mode == "shared" else {})})
    with busy(*[(gateway.session("ClientX"), 50) for _ in range(12)], *[(gateway.session("ClientY"), 4) for _ in range(12)]):
        assert 40 < registry.share_of("ClientX") < 60
        gateway.reload(registrars=[lab.registrar("ClientX"), lab.registrar("ClientY", weight=4)])
        assert 12 < registry.share_of("ClientX") < 28
    for name in ("turns", "share_seconds", "wait_seconds"):
        assert all(gateway.metric(f"fair_{name}_total", pool="main", registrar=each) > 1 for each in ("ClientX", "ClientY"))


def test_connecting_to_two_gateways_gains_nothing(lab):
    registry, cluster = Registry(lab), {"redis": lab.redis().address, "timeout": "10s"}
    first, second = (lab.gateway(registry.backend, pool={"max_in_flight": 3}, cluster=cluster) for _ in range(2))
    sessions = [each.session("ClientX") for each in (first, second) * 6] + [first.session("ClientY") for _ in range(6)]
    with busy(*[(each, 2) for each in sessions]):
        assert 40 < registry.share_of("ClientX", 4000) < 62


def test_logins_take_turns(lab):
    release = threading.Event()
    backend = lab.backend(held_until(release, "check"))
    gateway = lab.gateway(backend, pool={"max_in_flight": 1, "queue_timeout": "1s", "timeout": "60s"})
    holder = gateway.session()
    holder.send(check())
    until(backend.seen)
    assert "busy" in gateway.connect("ClientY").expect(login("ClientY"), 2400).reason and len(backend.seen("login")) == 1
    release.set()
    gateway.session("ClientY")
