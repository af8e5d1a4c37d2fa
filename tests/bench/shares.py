"""Measures each registrar's share of a registry's time, as the registry counts it."""
import collections
import time

from client import Client, context_for
from frames import check, login
from lab import in_threads, meanwhile

MAX_IN_FLIGHT = 4  # of each gateway
SETTLING_SECONDS = 3
MEASURED_SECONDS = 20
# The names in each check, the sessions at each proxy that it uses, how many of three proxies it uses, and its weight.
REGISTRARS = {"Client0": (50, 8, 3, 1), "Client1": (1, 24, 2, 1), "Client2": (1, 8, 1, 1)}
WEIGHTED = REGISTRARS | {"Client2": (1, 8, 1, 2)}


class Contest:
    def __init__(self, rig, proxy, count):
        self.rig, self.seconds = rig, collections.Counter()
        self.registrars = WEIGHTED if count == 1 else REGISTRARS
        settings = {
            "pool": {"max_in_flight": MAX_IN_FLIGHT, "queue_timeout": "60s"},
            "registrars": len(REGISTRARS),
            "weights": {clid: weight for clid, (*_, weight) in self.registrars.items()},
        }
        if count > 1 and proxy == "eppgate":
            settings["cluster"] = {"redis": rig.redis().address}
        address = rig.backend(self.work).address
        self.ports = [getattr(rig, proxy)([address], **settings).port for _ in range(count)]

    def work(self, link, command):
        if command.verb == "check":
            began = time.monotonic()
            time.sleep(0.02 + 0.004 * len(command.names))
            self.seconds[link.registrar] += time.monotonic() - began

    def connect(self, port, clid):
        client = Client(("127.0.0.1", port), context_for(self.rig.pki.ca, self.rig.pki.clients["ClientX"]))
        client.expect(login(clid))
        return client

    def run(self):
        """The furthest that a share is from the weighted one, in points."""
        sessions = [
            (self.connect(port, clid), [f"n{n}.test" for n in range(names)])
            for clid, (names, count, proxies, _) in self.registrars.items()
            for port in self.ports[:proxies] * count
        ]

        def repeat(done, client, names):
            while not done.is_set():
                client.expect(check(*names))
            client.close()

        with meanwhile(lambda done: in_threads(lambda each: repeat(done, *each), sessions)):
            time.sleep(SETTLING_SECONDS)
            self.seconds.clear()
            time.sleep(MEASURED_SECONDS)
            seconds = self.seconds.copy()
        weights = {clid: weight for clid, (*_, weight) in self.registrars.items()}
        return max(100 * abs(seconds[clid] / seconds.total() - weight / sum(weights.values())) for clid, weight in weights.items())
