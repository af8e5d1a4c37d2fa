"""Counts the commands that clients lose while one backend of three takes logins and queries, but fails creates."""
import itertools
import threading
import time

from backend import SILENCE, response
from client import Client, context_for
from frames import check, create, login
from lab import in_threads

SESSIONS = 30
TIMEOUT_SECONDS = 1  # of the gateway, and of a client
INCIDENT_SECONDS = 30
COMMAND_INTERVAL = 0.1


class Incident:
    def __init__(self, rig, proxy, fault):
        self.rig, self.fault, self.is_sick = rig, fault, threading.Event()
        addresses = [each.address for each in rig.registry(self.misbehave, None, None)]
        settings = {"pool": {"timeout": f"{TIMEOUT_SECONDS}s"}} if proxy == "eppgate" else {"server_options": "check"}
        self.port = getattr(rig, proxy)(addresses, **settings).port

    def misbehave(self, _, command):
        if command.verb == "create" and self.is_sick.is_set():
            return SILENCE if self.fault == "hangs" else response(command, 2400)
        return None

    def connect(self):
        client = Client(("127.0.0.1", self.port), context_for(self.rig.pki.ca, self.rig.pki.clients["ClientX"]))
        client.expect(login("Client0"))
        client.socket.settimeout(TIMEOUT_SECONDS)
        return client

    def work(self, number):
        """Every fifth command is a create. A client that gets no answer connects again."""
        client, lost = self.clients[number], 0
        for step in itertools.count(number):
            time.sleep(COMMAND_INTERVAL)
            if time.monotonic() > self.end:
                client.close()
                return lost
            try:
                lost += client.ask(check() if step % 5 else create()).code != 1000
            except (EOFError, OSError):
                lost += 1
                client.close()
                client = self.connect()

    def run(self):
        self.clients = [self.connect() for _ in range(SESSIONS)]
        self.is_sick.set()
        self.end = time.monotonic() + INCIDENT_SECONDS
        return sum(in_threads(self.work, range(SESSIONS)))
