"""With sessions.upgrade_time, old processes serve on beside the new one, and all behave as one gateway."""
import os
import re
import signal
import threading

import pytest

from backend import SILENCE, held_until, taking
from frames import check, create, login, logout
from lab import PROGRAM, Process, in_threads, records, until
from test_upgrade import end_process, is_alive, upgrade


def gateway_of(lab, *backends, sessions=None, **settings):
    return lab.gateway(*backends, sessions={"upgrade_time": "1h", **(sessions or {})}, **settings)


def test_sessions_stay_until_the_time_is_up_and_counters_never_fall(lab, mode):
    gateway = gateway_of(lab, lab.backend(), pool={"sessions": mode}, sessions={"drain_time": "0s"})
    old = gateway.session()
    old.expect(check())
    successor = upgrade(gateway)
    new = gateway.session("ClientY")
    rows = gateway.ctl("sessions")
    assert [row["pid"] for row in rows] == [gateway.process.pid, successor] and rows[0]["id"] < rows[1]["id"]
    assert gateway.ctl("status")["old_processes"] == [gateway.process.pid] and gateway.metric("sessions") == 2
    for client in (old, new):
        client.expect(check())
    until(lambda: gateway.metric("commands_total", command="check") == 3)
    gateway.reload(sessions={"upgrade_time": "1ms"})
    assert old.is_closed() and gateway.process.wait(30) == 0
    until(lambda: gateway.metric("old_processes") == 0)
    assert (gateway.metric("sessions"), gateway.metric("commands_total", command="check")) == (1, 3)
    assert [row["cause"] for row in gateway.ctl("history", "ClientX")] == [None, "drain"]
    assert gateway.metric("reloads_total") == 1


def test_an_old_process_exits_with_its_last_session(lab):
    gateway = gateway_of(lab, lab.backend())
    old = gateway.session()
    upgrade(gateway)
    old.expect(logout(), 1500)
    old.close()
    assert gateway.process.wait(30) == 0


def test_caps_and_limits_hold_across_three_processes(lab):
    limit = {"rate_limit": {"name": "daily", "match": {"commands": "check"}, "limit": 3, "window": "1h"}}
    gateway = gateway_of(lab, lab.backend(), sessions={"per_registrar": 2}, filters=[limit])
    first = gateway.session()
    first.expect(check())
    middle = upgrade(gateway)
    upgrade(gateway)
    last = gateway.session()
    gateway.connect().expect(login(), 2502)
    first.expect(check())
    until(lambda: gateway.ctl("quota", "ClientX")[0]["used"] == 2)
    last.expect(check())
    gateway.ctl("sessions")  # a round trip, which the news of that check has gone before
    assert [client.ask(check()).code for client in (first, last)] == [2308, 2308]
    until(lambda: gateway.ctl("quota", "daily")[0]["hits"] == 2)
    first.expect(logout(), 1500)
    gateway.session()
    until(lambda: not is_alive(middle))


def test_the_link_budget_holds_across_processes(lab):
    backend = lab.backend(taking(0.005, "check"))
    gateway = gateway_of(lab, backend, pool={"sessions": "shared", "links": 4, "max_links": 2})
    clients = [gateway.session() for _ in range(4)]

    def work(client):
        for _ in range(30):
            client.expect(check())

    in_threads(work, clients)
    upgrade(gateway)
    clients += [gateway.session() for _ in range(4)]
    in_threads(work, clients)
    assert backend.most_sessions == 2


@pytest.mark.parametrize("processes", [2, 3])
def test_processes_that_want_the_last_link_at_once_do_not_both_get_it(lab, processes):
    backend = lab.backend()
    gateway = gateway_of(lab, backend, pool={"max_links": 1})
    clients = [gateway.session()]
    while len(clients) < processes:
        upgrade(gateway)
        clients.append(gateway.session())
    for _ in range(10):
        backend.drop_links()
        until(lambda: not backend.sessions())
        for client in clients:
            client.send(check())
        assert [client.read().code for client in clients] == [1000] * processes
    assert backend.most_sessions == 1


def test_an_old_process_that_hangs_keeps_its_links_and_holds_up_no_others(lab):
    backend = lab.backend()
    gateway = gateway_of(lab, backend, pool={"max_links": 2})
    old = gateway.session()
    upgrade(gateway)
    gateway.process.send_signal(signal.SIGSTOP)
    try:
        for _ in range(3):
            gateway.session().expect(check())
    finally:
        gateway.process.send_signal(signal.SIGCONT)
    old.expect(check())
    assert backend.most_sessions == 2


def test_max_in_flight_is_shared_out(lab):
    release = threading.Event()
    backend = lab.backend(held_until(release))
    gateway = gateway_of(lab, backend, pool={"max_in_flight": 2})
    clients = [gateway.session() for _ in range(3)]
    upgrade(gateway)
    clients += [gateway.session() for _ in range(3)]
    for client in clients:
        client.send(create())
    until(lambda: gateway.metric("queued_commands") == 4 and len(backend.seen()) == 2)
    release.set()
    assert [client.read().code for client in clients] == [1000] * 6


@pytest.mark.parametrize("how", ["reload", "signal", "upgrade", "kick"])
def test_loss_of_access_reaches_an_old_process(lab, how):
    gateway = gateway_of(lab, lab.backend())
    stays, goes = gateway.session(), gateway.session("ClientY")
    successor = upgrade(gateway)
    if how == "kick":
        assert gateway.ctl("kick", "registrar=ClientY") == {"kicked": 1}
    else:
        gateway.settings["registrars"].pop()
        gateway.write()
        acts = {"reload": gateway.reload, "signal": lambda: os.kill(successor, signal.SIGHUP), "upgrade": lambda: upgrade(gateway)}
        acts[how]()
    assert goes.is_closed()
    stays.expect(check())


def test_holds_following_and_reopening_reach_an_old_process(lab):
    backends = [lab.backend(), lab.backend()]
    gateway = gateway_of(lab, *backends, audit={"path": "audit.log"})
    old = gateway.session()
    used, other = sorted(backends, key=lambda each: not each.sessions())
    upgrade(gateway)
    follower = Process(lab, [PROGRAM, "ctl", "-c", gateway.file, "follow", "ClientX"])
    follower.logged("following")
    (lab.folder / "audit.log").rename(lab.folder / "rotated.log")
    gateway.ctl("reopen")
    gateway.ctl("drain", used.address)
    gateway.ctl("pause", "main", "5m")
    old.send(create("held.test"))
    until(lambda: gateway.metric("queued_commands") == 1)
    gateway.ctl("resume", "main")
    assert old.read().code == 1000 and (len(used.seen()), len(other.seen())) == (0, 1)
    follower.logged("held.test")
    until(lambda: [row for row in records(lab) if row["names"] == ["held.test"]])


def test_a_stop_drains_every_process_and_the_newest_exits_last(lab):
    release = threading.Event()
    backend = lab.backend(held_until(release))
    gateway = gateway_of(lab, backend, pool={"timeout": "60s"})
    busy, idle = gateway.session(), gateway.session()
    successor = upgrade(gateway)
    busy.send(create())
    until(backend.seen)
    for pid in (successor, gateway.process.pid):  # as a signal to the process group would
        os.kill(pid, signal.SIGTERM)
        assert idle.is_closed()
    assert is_alive(successor)
    release.set()
    assert busy.read().code == 1000 and gateway.process.wait(30) == 0
    until(lambda: not is_alive(successor))


def test_an_old_process_drains_once_nobody_can_control_it(lab):
    gateway = gateway_of(lab, lab.backend())
    old = gateway.session()
    os.kill(upgrade(gateway), signal.SIGKILL)
    assert old.is_closed() and gateway.process.wait(30) == 0


def test_a_new_process_goes_on_when_the_old_one_dies(lab):
    gateway = gateway_of(lab, lab.backend(), sessions={"per_registrar": 1})
    gateway.session()
    upgrade(gateway)
    gateway.process.kill()
    until(lambda: gateway.ctl("status")["old_processes"] == [])
    gateway.session().expect(check())


def test_what_a_dead_process_had_in_flight_holds_nobody_up(lab):
    backend = lab.backend(lambda _, command: SILENCE if command.names == ["lost.test"] else None)
    limit = {"match": {"commands": "create", "codes": 2302}, "limit": 1, "window": "1h"}
    gateway = gateway_of(lab, backend, pool={"timeout": "1h"}, filters=[{"rate_limit": limit}])
    oldest = gateway.session()
    upgrade(gateway)
    gateway.session()
    upgrade(gateway)
    oldest.send(create("lost.test"))
    until(lambda: gateway.metric("backend_in_flight") == 1)
    gateway.process.kill()
    gateway.session().expect(create())


def test_an_old_process_does_not_replay_a_password_that_has_changed(lab):
    backend = lab.backend()
    gateway = gateway_of(lab, backend)
    old = gateway.session()
    upgrade(gateway)
    gateway.session(new="next-pass1")
    gateway.ctl("sessions")  # a round trip, which the news of the change has gone before
    backend.drop_links()
    assert old.ask(check()).code == 2500 and backend.database.wrong_passwords["ClientX"] == 0


def test_idle_sessions_keep_no_share_of_max_in_flight(lab):
    release = threading.Event()
    backend = lab.backend(held_until(release))
    gateway = gateway_of(lab, backend, pool={"max_in_flight": 6})
    for _ in range(20):
        gateway.session()
    upgrade(gateway)
    for client in [gateway.session() for _ in range(6)]:
        client.send(create())
    until(lambda: len(backend.seen()) == 5)
    release.set()


def start_slow_upgrade(gateway, backend):
    """Returns the new process's id, and an event that lets it have its greeting."""
    greets = threading.Event()
    backend.admits = lambda _: greets.wait(30)
    gateway.process.send_signal(signal.SIGUSR2)
    gateway.logged("the new process waits for its greeting")
    successor = int(re.findall(r"is starting as process (\d+)", gateway.log)[1])
    gateway.lab.closers.append(lambda: end_process(successor))
    return successor, greets


def test_an_edit_while_the_new_process_starts_reaches_neither(lab):
    backend = lab.backend()
    gateway = gateway_of(lab, backend)
    old = gateway.session()
    _, greets = start_slow_upgrade(gateway, backend)
    gateway.file.write_text(gateway.file.read_text() + "broken: [")
    greets.set()
    gateway.logged("has taken over")
    assert len(gateway.ctl("sessions")) == 1 and old.ask(check()).code == 1000 and "draining" not in gateway.log


def test_a_stop_while_the_new_process_starts_stops_both(lab):
    release = threading.Event()
    backend = lab.backend(held_until(release))
    gateway = gateway_of(lab, backend, pool={"timeout": "60s"})
    busy = gateway.session()
    busy.send(create())
    successor, greets = start_slow_upgrade(gateway, backend)
    gateway.process.terminate()
    until(lambda: not is_alive(successor))
    greets.set()
    release.set()
    assert busy.read().code == 1000 and gateway.process.wait(30) == 0


def test_a_second_signal_stops_every_process_at_once(lab):
    backend = lab.backend(held_until(threading.Event()))
    gateway = gateway_of(lab, backend, pool={"timeout": "1h"})
    gateway.session().send(create())
    successor = upgrade(gateway)
    os.kill(successor, signal.SIGTERM)
    until(lambda: gateway.log.count("another signal stops at once") == 2)
    os.kill(successor, signal.SIGTERM)
    assert gateway.process.wait(30) == 0
