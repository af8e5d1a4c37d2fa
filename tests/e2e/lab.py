"""Starts the real program and its surroundings on loopback, and ends all that it started."""
import contextlib
import json
import os
import pathlib
import re
import socket
import ssl
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request

import yaml

from backend import Backend, Database
from client import PATIENCE, Client, context_for

ROOT = pathlib.Path(__file__).resolve().parents[2]
PROGRAM = os.environ.get("EPPGATE_PROGRAM", str(ROOT / "build" / "eppgate"))
WITHOUT_IO_URING = [sys.executable, str(pathlib.Path(__file__).with_name("without_io_uring.py"))]
OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def until(condition, patience=PATIENCE):
    """Returns the condition's value once it is true."""
    deadline = time.monotonic() + patience
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.005)
    return value


def eppgate(*arguments, **options):
    return subprocess.run([PROGRAM, *map(str, arguments)], capture_output=True, text=True, timeout=120, **options)


def run(*arguments, **options):
    result = subprocess.run(arguments, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def endpoint(text):
    host, port = text.rsplit(":", 1)
    return host.strip("[]"), int(port)


def fetch(url):
    try:
        with OPENER.open(url, timeout=PATIENCE) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def accepts(address):
    with contextlib.suppress(OSError), socket.create_connection(address, 1):
        return True
    return False


def in_threads(function, items):
    """Maps in parallel, and raises the first failure."""
    results, errors = [None] * len(items), []

    def run(index):
        try:
            results[index] = function(items[index])
        except BaseException as error:
            errors.append(error)

    threads = [threading.Thread(target=run, args=(index,)) for index in range(len(items))]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    if errors:
        raise errors[0]
    return results


@contextlib.contextmanager
def meanwhile(work):
    """Runs `work(done)` in a thread; `done` is set when the block ends."""
    done = threading.Event()
    thread = threading.Thread(target=work, args=(done,))
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def records(lab, name="audit.log"):
    return [json.loads(line) for line in (lab.folder / name).read_text().splitlines(True) if line.endswith("\n")]


class Process:
    def __init__(self, lab, arguments, **options):
        self.log_path = lab.folder / f"process-{len(lab.processes)}.log"
        with open(self.log_path, "wb") as log:
            self.process = subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=log, stderr=log, **options)
        lab.processes.append(self)

    @property
    def log(self):
        return self.log_path.read_text(errors="replace")

    def logged(self, pattern):
        return until(
            lambda: re.search(pattern, self.log) or (self.process.poll() is not None and re.search(pattern, self.log).group())
        )

    def end(self):
        self.process.kill()
        self.process.wait()


class Gateway(Process):
    def __init__(self, lab, settings, ready=True, wrapper=(), **options):
        self.lab, self.settings = lab, settings
        self.file = lab.folder / f"gateway-{len(lab.processes)}.yaml"
        settings["admin"] = {"listen": "127.0.0.1:0", "socket": self.file.stem + ".sock", **settings.get("admin", {})}
        self.write()
        super().__init__(lab, [*wrapper, options.pop("program", PROGRAM), "serve", "-c", self.file], **options)
        until(lambda: "admin: listening" in self.log or self.process.poll() is not None)
        assert self.process.poll() is None, self.log
        self.admin = "http://" + self.logged(r"admin: listening on ([^\s\"]+)")[1]
        self.addresses = {}
        for listener in settings["listeners"]:
            self.address(listener["name"])
        if ready:
            until(lambda: self.get("/readyz")[0] == 200)

    def write(self):
        self.file.write_text(yaml.safe_dump(self.settings, allow_unicode=True, sort_keys=False))

    def address(self, listener="main"):
        if listener not in self.addresses:
            self.addresses[listener] = endpoint(self.logged(f'listener {listener}: listening on ([^\\s"]+)')[1])
        return self.addresses[listener]

    def connect(self, identity="ClientX", listener="main", version=None, **options):
        identity = self.lab.pki.clients[identity] if isinstance(identity, str) else identity
        client = Client(self.address(listener), context_for(self.lab.pki.ca, identity, version), **options)
        self.lab.closers.append(client.close)
        return client

    def session(self, clid="ClientX", listener="main", **login):
        return self.connect(clid, listener).log_in(clid, **login)

    def get(self, path):
        return fetch(self.admin + path)

    def metric(self, name, /, **labels):
        """The sum of the series that have these labels."""
        lines = re.findall(rf"^eppgate_{name}(\{{.*\}})? (\S+)$", self.get("/metrics")[1], re.M)
        return sum(float(value) for own, value in lines if all(f'{key}="{wanted}"' in own for key, wanted in labels.items()))

    def ctl(self, *words):
        result = eppgate("ctl", "-c", self.file, "--json", *words)
        assert result.returncode == 0, result.stderr
        return json.loads(result.stdout)

    def reload(self, **changes):
        self.settings.update(changes)
        self.write()
        return self.ctl("reload")

    def end(self):
        """An orderly end, so that a sanitizer can look for leaks."""
        if self.process.poll() is None:
            self.process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(1)
            self.process.terminate()
            try:
                self.process.wait(PATIENCE)
            finally:
                super().end()
        assert (
            self.process.returncode in (0, -9, -15) and "Sanitizer" not in self.log and "runtime error" not in self.log
        ), self.log


class Lab:
    def __init__(self, folder, pki):
        self.folder, self.pki = folder, pki
        self.processes, self.closers = [], []

    def backend(self, *arguments, **options):
        backend = Backend(*arguments, **options)
        self.closers.append(backend.stop)
        return backend

    def registry(self, *scripts, **traits):
        """A server for each script, on one database."""
        database, passwords = Database(**traits), {}
        return [
            self.backend(script, name=f"server{number}", database=database, passwords=passwords)
            for number, script in enumerate(scripts)
        ]

    def backend_process(self, ledger, port=0):
        process = Process(self, [sys.executable, str(pathlib.Path(__file__).with_name("backend.py")), str(ledger), str(port)])
        process.port = int(process.logged(r"(\d+)\n")[1])
        process.address = f"127.0.0.1:{process.port}"
        return process

    def sandbox(self, *arguments):
        process = Process(self, [PROGRAM, "sandbox", "--listen", "127.0.0.1:0", *arguments])
        process.address = process.logged(r"listening on (\S+)")[1]
        return process

    def free_port(self):
        """For programs that cannot take port 0. It lies below the range that the kernel hands out."""
        while True:
            port = 10000 + int.from_bytes(os.urandom(2), "big") % 20000
            with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
                return port

    def redis(self, *arguments, port=None, file=None):
        port = port or self.free_port()
        process = Process(
            self,
            [
                "redis-server",
                *([file] if file else []),
                "--bind",
                "127.0.0.1",
                "--port",
                str(port),
                "--save",
                "",
                "--dir",
                str(self.folder),
                *arguments,
            ],
        )
        process.port, process.address = port, f"127.0.0.1:{port}"
        until(lambda: accepts(("127.0.0.1", port)))
        return process

    def server_tls(self, identity=None, require_client=False):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain((identity or self.pki.server).crt, (identity or self.pki.server).key_file)
        if require_client:
            context.load_verify_locations(self.pki.ca.crt)
            context.verify_mode = ssl.CERT_REQUIRED
        return context

    def listener(self, name="main", tls=None, **more):
        files = {"certificate": self.pki.server.crt, "key": self.pki.server.key_file, "client_ca": self.pki.ca.crt, **(tls or {})}
        return {"name": name, "listen": ["127.0.0.1:0"], "tls": {key: path for key, path in files.items() if path}, **more}

    def registrar(self, clid="ClientX", **more):
        return {"id": clid, "certificates": [self.pki.clients[clid].fingerprint], **more}

    @staticmethod
    def pool(*backends, name="main", **more):
        return {"name": name, "backends": [getattr(each, "address", each) for each in backends], **more}

    def settings(self, *backends, pool=None, **settings):
        return {
            "workers": 2,
            "listeners": [self.listener()],
            "pools": [self.pool(*backends, **(pool or {}))],
            "registrars": [self.registrar("ClientX"), self.registrar("ClientY")],
            **settings,
        }

    def gateway(self, *backends, ready=True, start=None, **settings):
        return Gateway(self, self.settings(*backends, **settings), ready, **(start or {}))

    def close(self):
        for closer in reversed(self.closers):
            closer()
        with contextlib.ExitStack() as ending:
            for process in self.processes:
                ending.callback(process.end)
