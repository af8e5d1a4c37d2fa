"""A scripted registry that records what it sees. Run as a program, it appends its transforms to a file.

Like a real one it works through each connection in order, caps each registrar's sessions, and hangs up on a clTRID that
it has seen before.
"""
import collections
import contextlib
import itertools
import socket
import sys
import threading
import time
from xml.sax.saxutils import escape

import frames
from client import read_exactly, read_frame
from frames import NS, framed

DROP = object()  # a script's way to hang up
SILENCE = object()
_numbers = itertools.count(1)


def greeting(objects=frames.OBJECTS, extensions=(), languages=("en",), envelope=NS["epp"]):
    listed = "".join(f"<extURI>{uri}</extURI>" for uri in extensions)
    return (
        f'<epp xmlns="{envelope}"><greeting><svID>Scripted registry</svID><svDate>2001-01-01T00:00:00Z</svDate>'
        "<svcMenu><version>1.0</version>"
        + "".join(f"<lang>{each}</lang>" for each in languages)
        + "".join(f"<objURI>{uri}</objURI>" for uri in objects)
        + (f"<svcExtension>{listed}</svcExtension>" if listed else "")
        + "</svcMenu><dcp><access><personal/></access><statement><purpose><prov/></purpose><recipient><ours/></recipient>"
        "<retention><legal/></retention></statement></dcp></greeting></epp>"
    )


def response(command, code=1000, data="", extension="", queue="", svtrid=None, envelope=NS["epp"]):
    return (
        f'<epp xmlns="{envelope}"><response><result code="{code}"><msg>Scripted</msg></result>{queue}'
        + (f"<resData>{data}</resData>" if data else "")
        + (f"<extension>{extension}</extension>" if extension else "")
        + "<trID>"
        + (f"<clTRID>{escape(command.trid)}</clTRID>" if command.trid else "")
        + f"<svTRID>{svtrid or f'backend-{next(_numbers)}'}</svTRID></trID></response></epp>"
    )


def check_data(names):
    """A name that starts with "taken" is taken."""
    return frames.element(
        "domain:chkData",
        "".join(
            f'<domain:cd><domain:name avail="{"false" if name.startswith("taken") else "true"}">{escape(name)}</domain:name></domain:cd>'
            for name in names
        ),
    )


def held_until(event, verb="create"):
    return lambda _, command: event.wait(60) and None if command.verb == verb else None


class Database:
    """What the servers of one registry share. Each has its own unless it is given one."""

    def __init__(self, cap=100, when_full=2502):
        """`when_full` is a result code, or DROP."""
        self.cap, self.when_full = cap, when_full
        self.lock, self.servers = threading.Lock(), []
        self.trids, self.repeated_trids = set(), []
        self.wrong_passwords, self.refused_as_full, self.most_sessions = collections.Counter(), 0, 0

    def sessions(self, clid):
        return [link for server in self.servers for link in server.sessions() if link.registrar == clid]

    def is_new(self, trid):
        with self.lock:
            if trid in self.trids:
                self.repeated_trids.append(trid)
                return False
            self.trids.add(trid)
            return True


def taking(seconds, *verbs):
    """A script for a registry whose work takes time: for these verbs, or for all."""
    return lambda _, command: time.sleep(seconds) if command.verb in verbs or not verbs else None


class Link:
    def __init__(self, connection):
        self.socket = connection
        self.registrar = None
        self.seen = []
        self.preamble = b""
        self.open = True

    def send(self, reply):
        self.socket.sendall(framed(reply))

    def drop(self):
        with contextlib.suppress(OSError):
            socket.socket.shutdown(self.socket, socket.SHUT_RDWR)


class Backend:
    def __init__(
        self,
        script=None,
        *,
        name="backend",
        tls=None,
        port=0,
        host="127.0.0.1",
        proxied=False,
        passwords=None,
        database=None,
        greeting_time=0,
        **menu,
    ):
        """`script(link, command)` returns a reply, DROP, SILENCE, or None for the usual answer."""
        self.script, self.name, self.tls, self.proxied = script, name, tls, proxied
        self.passwords = {} if passwords is None else passwords
        self.greeting, self.greeting_time = greeting(**menu), greeting_time
        self.links, self.commands = [], []
        self.most_sessions = 0
        self.database = database or Database()
        self.database.servers.append(self)
        self.listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=1024
        )
        self.port = self.listener.getsockname()[1]
        self.address = f"[{host}]:{self.port}" if ":" in host else f"{host}:{self.port}"
        threading.Thread(target=self._accept, daemon=True).start()

    def seen(self, *verbs):
        """Everything but hello, login and logout, unless verbs are named."""
        return [
            each
            for each in list(self.commands)
            if (each.verb in verbs if verbs else each.verb not in ("hello", "login", "logout"))
        ]

    def sessions(self):
        return [link for link in list(self.links) if link.open and link.registrar]

    def drop_links(self):
        for link in list(self.links):
            link.drop()

    def stop(self):
        with contextlib.suppress(OSError):
            self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()
        self.drop_links()

    def answer(self, link, command):
        if command.verb == "hello":
            return self.greeting
        if command.verb == "login":
            return self._log_in(link, command)
        if command.verb == "logout":
            link.registrar = None
            return response(command, 1500)
        if not link.registrar:
            return response(command, 2002)
        return response(
            command,
            1300 if command.one("//epp:poll/@op") == "req" else 1000,
            check_data(command.names) if command.verb == "check" else "",
            svtrid=f"{self.name}-{link.registrar}-{next(_numbers)}",
        )

    def admits(self, _):
        return True

    def forget_sessions(self):
        for link in self.sessions():
            link.registrar = None

    def _log_in(self, link, command):
        clid, database = command.named("clID"), self.database
        if (command.one("//loginSec:pw") or command.named("pw")) != self.passwords.get(clid, frames.PASSWORD):
            database.wrong_passwords[clid] += 1
            return response(command, 2200)
        with database.lock:
            others = len(database.sessions(clid))
            if others >= database.cap:
                database.refused_as_full += 1
                return DROP if database.when_full is DROP else response(command, database.when_full)
            link.registrar = clid
            database.most_sessions = max(database.most_sessions, others + 1)
        if command.named("newPW"):
            self.passwords[clid] = command.one("//loginSec:newPW") or command.named("newPW")
        self.most_sessions = max(self.most_sessions, len(self.sessions()))
        return response(command)

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=(Link(self.listener.accept()[0]),), daemon=True).start()

    def _serve(self, link):
        self.links.append(link)
        with contextlib.suppress(OSError, EOFError):
            link.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self.proxied:
                head = read_exactly(link.socket, 16)
                link.preamble = head + read_exactly(link.socket, int.from_bytes(head[14:], "big"))
            if not self.admits(link):
                raise EOFError
            if self.tls:
                link.socket = self.tls.wrap_socket(link.socket, server_side=True)
            time.sleep(self.greeting_time)
            link.send(self.greeting)
            self._converse(link)
        link.open = False
        link.socket.close()

    def _converse(self, link):
        while True:
            command = read_frame(link.socket)
            link.seen.append(command)
            self.commands.append(command)
            if command.trid and not self.database.is_new(command.trid):
                return
            reply = (self.script and self.script(link, command)) or self.answer(link, command)
            if reply is DROP:
                return
            if reply is not SILENCE:
                link.send(reply)
            if command.verb == "logout":
                return


def main(ledger_path, port):
    with open(ledger_path, "ab", buffering=0) as ledger:

        def record(_, command):
            if command.verb == "create":
                ledger.write(command.names[0].encode() + b"\n")

        print(Backend(record, port=int(port), database=Database(cap=1000)).port, flush=True)
        sys.stdin.read()  # so it ends with whoever started it


if __name__ == "__main__":
    main(*sys.argv[1:])
