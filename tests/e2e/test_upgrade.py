"""Stopping, and handing over to a new binary."""
import contextlib
import os
import pathlib
import re
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time

import pytest
import yaml

from backend import held_until
from frames import check, create, login
from http_backend import ModEpp
from lab import PROGRAM, Process, accepts, endpoint, eppgate, in_threads, records, until


def is_alive(pid):
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        return pathlib.Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
    return False


def end_process(pid):
    with contextlib.suppress(ProcessLookupError):
        os.kill(pid, signal.SIGKILL)


def upgrade(gateway):
    """Returns the new process's id."""
    gateway.ctl("upgrade")
    successor = gateway.ctl("status")["pid"]
    gateway.lab.closers.append(lambda: end_process(successor))
    return successor


def sockets_of(pid):
    found = set()
    for link in pathlib.Path(f"/proc/{pid}/fd").iterdir():
        with contextlib.suppress(OSError):
            found.add(os.readlink(link))
    return {each for each in found if each.startswith("socket:")}


def test_a_hundred_reloads_and_an_upgrade_under_load_lose_no_reply(lab, mode):
    backends = [lab.backend(), lab.backend()]
    gateway = lab.gateway(*backends, pool={"sessions": mode}, sessions={"drain_time": "1s"})
    finished, upgrading, acknowledged = threading.Event(), threading.Event(), []

    def load(number):
        client, step = gateway.session(), 0
        while not finished.is_set():
            name = f"n{number}-{(step := step + 1)}.test"
            reply = client.ask(create(name, trid=name))
            assert reply.trid == name and (reply.code == 1000 or (reply.code == 2500 and upgrading.is_set())), reply.text
            if reply.code == 1000:
                acknowledged.append(name)
            while reply.code == 2500:
                reply = (client := gateway.connect()).ask(login())

    def operate():
        for number in range(100):
            pools = [lab.pool(*[backends, backends[:1], backends[1:]][number % 3], sessions=mode, pipeline=1 + number % 4)]
            assert (
                gateway.reload(pools=pools, filters=[{"rate_limit": {"rate": f"{100000 + number}/s"}}])["revision"] == number + 2
            )
        upgrading.set()
        successor = upgrade(gateway)
        assert gateway.process.wait(60) == 0 and successor != gateway.process.pid
        until(lambda: gateway.metric("sessions") == 6)

    def work(number):
        try:
            operate() if number == 0 else load(number)
        finally:
            finished.set()

    in_threads(work, range(7))
    assert sorted(acknowledged) == sorted(each.names[0] for backend in backends for each in backend.seen("create"))


def test_a_drain_delivers_what_is_owed_and_spreads_the_closes(lab, mode):
    release = threading.Event()
    backend = lab.backend(held_until(release))
    gateway = lab.gateway(backend, pool={"sessions": mode, "timeout": "60s"}, sessions={"drain_time": "2s"})
    busy, idle = gateway.session("ClientY"), [gateway.session() for _ in range(20)]
    busy.send(create(trid="owed"))
    until(backend.seen)
    gateway.process.terminate()
    until(lambda: gateway.get("/readyz")[0] == 503 and not accepts(gateway.address()))
    closed_at = sorted(in_threads(lambda client: client.is_closed() and time.monotonic(), idle))
    assert closed_at[0] and closed_at[-1] - closed_at[0] > 0.8
    release.set()
    assert busy.read().trid == "owed" and busy.is_closed()
    assert gateway.process.wait(30) == 0 and not backend.sessions() and not list(lab.folder.glob("*.sock"))


def test_a_second_signal_stops_at_once(lab):
    backend = lab.backend(held_until(threading.Event()))
    gateway = lab.gateway(backend, pool={"timeout": "1h"}, audit={"path": "audit.log"})
    gateway.session().send(create())
    until(backend.seen)
    gateway.process.terminate()
    gateway.logged("draining")
    gateway.process.terminate()
    assert gateway.process.wait(30) == 0 and records(lab)[-1]["outcome"] == "unknown"


def test_an_upgrade_runs_the_new_file_and_a_failed_one_changes_nothing(lab):
    program = lab.folder / "eppgate"
    program.symlink_to(PROGRAM)
    gateway = lab.gateway(lab.backend(), start={"program": program})
    client = gateway.session()
    program.unlink()
    program.symlink_to(shutil.which("false"))
    assert "exited" in eppgate("ctl", "-c", gateway.file, "upgrade").stderr
    client.expect(check())
    program.unlink()
    program.symlink_to(PROGRAM)
    gateway.settings["workers"] = 3
    gateway.write()
    gateway.process.send_signal(signal.SIGUSR2)
    successor = int(gateway.logged(r"process (\d+) has taken over")[1])
    lab.closers.append(lambda: end_process(successor))
    assert gateway.process.wait(30) == 0 and gateway.ctl("status")["workers"] == 3
    gateway.session().expect(check())
    os.kill(successor, signal.SIGTERM)
    until(lambda: not is_alive(successor))


def test_drains_and_pauses_outlast_an_upgrade(lab):
    backends = [lab.backend() for _ in range(3)]
    pools = [lab.pool(*backends[:2]), lab.pool(backends[2], name="second")]
    gateway = lab.gateway(pools=pools, routes=[{"suffix": "example", "pool": "second"}])
    waiting = gateway.session()
    gateway.ctl("drain", backends[0].address)
    gateway.ctl("pause", "second", "5m")
    waiting.send(create("a.example"))
    until(lambda: gateway.metric("queued_commands") == 1)
    logins = len(backends[0].seen("login"))
    upgrade(gateway)
    assert waiting.read().code == 2500 and gateway.process.wait(30) == 0 and not backends[2].seen()
    assert [(row["drained"], row["paused"]) for row in gateway.ctl("backends")] == [(True, False), (False, False), (False, True)]
    for _ in range(4):
        gateway.session().expect(check())
    assert len(backends[0].seen("login")) == logins
    assert [gateway.ctl("resume", pool)["message"] for pool in ("main", "second")] == [
        "main was not paused",
        "second is no longer paused",
    ]


def test_a_drain_is_refused_while_a_new_binary_starts(lab):
    backend = lab.backend()
    gateway = lab.gateway(backend)
    backend.stop()  # so the new process waits for a greeting
    gateway.process.send_signal(signal.SIGUSR2)
    until(lambda: gateway.log.count("is starting as process") == 2)
    successor = int(re.findall(r"is starting as process (\d+)", gateway.log)[1])
    result = eppgate("ctl", "-c", gateway.file, "drain", backend.address)
    end_process(successor)
    assert result.returncode == 1 and "try again" in result.stderr


def test_a_new_binary_inherits_only_the_listening_sockets(lab):
    backend = ModEpp(endpoint(lab.sandbox().address), None)
    lab.closers.append(backend.stop)
    gateway = lab.gateway(backend, pool={"protocol": "mod_epp"})
    gateway.session()
    before = sockets_of(gateway.process.pid)
    successor = upgrade(gateway)
    assert len(before & sockets_of(successor)) == 3  # for registrars, the admin address and ctl


def test_a_new_process_waits_for_every_pool_that_was_up(lab):
    slow, down = lab.backend(objects=["urn:example:slow"]), lab.backend()
    down.stop()
    gateway = lab.gateway(pools=[lab.pool(lab.backend()), lab.pool(slow, name="slow"), lab.pool(down, name="down")])
    until(lambda: gateway.metric("backend_up") == 2)
    greets = threading.Event()
    slow.admits = lambda _: greets.wait(30)
    gateway.process.send_signal(signal.SIGUSR2)
    gateway.logged("pool slow: the new process waits for its greeting")
    successor = int(re.findall(r"is starting as process (\d+)", gateway.log)[1])
    lab.closers.append(lambda: end_process(successor))
    assert gateway.ctl("status")["pid"] == gateway.process.pid
    greets.set()
    assert gateway.process.wait(30) == 0 and "urn:example:slow" in gateway.connect().greeting.text


def test_signals_during_the_start_wait_for_it(lab):
    names = lab.folder / "names"
    os.mkfifo(names)
    file = lab.folder / "slow.yaml"
    file.write_text(yaml.safe_dump(lab.settings(lab.backend(), filters=[{"reserved_names": {"file": "names"}}])))
    gateway = Process(lab, [PROGRAM, "serve", "-c", file])
    with open(names, "w"):  # which returns once the gateway is reading it
        for number in (signal.SIGHUP, signal.SIGUSR1):
            gateway.process.send_signal(number)
        names.unlink()
        names.write_text("bank\n")
    gateway.logged("this is revision 2")


def test_a_wider_address_on_the_same_port_needs_a_restart(lab):
    port = lab.free_port()
    gateway = lab.gateway(lab.backend(), listeners=[lab.listener(listen=f"127.0.0.1:{port}")])
    gateway.settings["listeners"][0]["listen"] = f"0.0.0.0:{port}"
    gateway.write()
    assert "needs a restart" in eppgate("ctl", "-c", gateway.file, "reload").stderr
    gateway.session()


@pytest.mark.parametrize("entrypoint", [[], ["sh", "-c", '"$@"; exit', "sh"]], ids=["alone", "under a script"])
def test_the_main_process_of_a_container_refuses_an_upgrade(lab, entrypoint):
    container = ["unshare", "--map-root-user", "--pid", "--kill-child", "--mount-proc", *entrypoint]
    if subprocess.run([*container, "true"]).returncode != 0:
        pytest.skip("this system allows no PID namespace")
    gateway = lab.gateway(lab.backend(), start={"wrapper": container})
    lab.closers.append(gateway.process.kill)
    result = eppgate("ctl", "-c", gateway.file, "upgrade")
    assert result.returncode == 1 and "replace the container" in result.stderr
    gateway.session().expect(check())


@pytest.fixture
def manager(lab):
    """Where systemd would hear of a service's state."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("")
        manager.settimeout(30)
        yield manager


def environment_for(manager, **more):
    return {**os.environ, "NOTIFY_SOCKET": "@" + manager.getsockname()[1:].decode(), **more}


def activated_on(passed, manager):
    activate = (
        f"import os, sys; os.dup2({passed.fileno()}, 3); os.environ['LISTEN_PID'] = str(os.getpid()); "
        "os.execv(sys.argv[1], sys.argv[1:])"
    )
    environment = environment_for(manager, LISTEN_FDS="1")
    return {"wrapper": [sys.executable, "-c", activate], "env": environment, "pass_fds": [passed.fileno()]}


def test_systemd_passes_sockets_and_hears_of_the_state(lab, manager):
    with socket.create_server(("127.0.0.1", 0)) as passed:
        listener = lab.listener(listen="127.0.0.1:%d" % passed.getsockname()[1])
        gateway = lab.gateway(lab.backend(), listeners=[listener], start=activated_on(passed, manager))
        assert manager.recv(100) == b"READY=1"
        gateway.session().close()
        gateway.process.terminate()
        assert manager.recv(100) == b"STOPPING=1"


@pytest.mark.skipif(not socket.has_dualstack_ipv6(), reason="this system has no IPv6")
def test_one_socket_from_systemd_serves_both_families(lab, manager):
    with socket.create_server(("::", 0), family=socket.AF_INET6, dualstack_ipv6=True) as passed:
        port = passed.getsockname()[1]
        listener = lab.listener(listen=[f"0.0.0.0:{port}", f"[::]:{port}"], networks="127.0.0.1")
        gateway = lab.gateway(lab.backend(), listeners=[listener], start=activated_on(passed, manager))
    gateway.addresses["main"] = ("127.0.0.1", port)
    for change in (gateway.reload, lambda: upgrade(gateway)):
        change()
        gateway.session().expect(check())


def test_the_new_process_has_left_its_parent_when_systemd_hears_of_it(lab, manager):
    gateway = lab.gateway(lab.backend(), sessions={"upgrade_time": "1h"}, start={"env": environment_for(manager)})
    gateway.session()
    successor = upgrade(gateway)
    assert [manager.recv(100), manager.recv(100)] == [b"READY=1", b"MAINPID=%d" % successor]
    assert is_alive(gateway.process.pid)
    assert int(pathlib.Path(f"/proc/{successor}/stat").read_text().split()[3]) != gateway.process.pid
