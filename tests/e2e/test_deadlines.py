"""Queues that are long but moving, and clients that give up."""
import socket
import threading

import pytest

from backend import held_until, taking
from frames import check, create, login
from lab import in_threads, until


def test_a_commands_clock_starts_at_the_head_of_its_link(lab):
    backend = lab.backend(taking(0.1, "create"))
    gateway = lab.gateway(backend, workers=1, pool={"sessions": "shared", "links": 1, "pipeline": 32, "timeout": "2s"})
    clients = [gateway.session() for _ in range(40)]
    for client in clients:
        client.send(create())
    until(lambda: len(backend.seen()) >= 5)
    assert gateway.metric("backend_in_flight") <= 10, "a link takes what it can finish in half the timeout"
    assert [client.read().code for client in clients] == [1000] * 40 and gateway.metric("backend_faults_total") == 0


@pytest.mark.parametrize("command", [check, create])
def test_a_client_does_not_time_out_behind_itself(lab, mode, command):
    gateway = lab.gateway(lab.backend(taking(0.1, "check", "create")), pool={"sessions": mode, "links": 1, "queue_timeout": "1s"})
    client = gateway.session()
    client.send(*[command() for _ in range(32)])
    assert [client.read().code for _ in range(32)] == [1000] * 32


def test_a_wait_for_a_turn_lasts_while_turns_are_given(lab):
    gateway = lab.gateway(lab.backend(taking(0.1, "create")), pool={"max_in_flight": 1, "queue_timeout": "1s"})
    in_threads(lambda client: client.expect(create()), [gateway.session(("ClientX", "ClientY")[n % 2]) for n in range(25)])


@pytest.mark.parametrize("held", [[create], [check, create], [create, create]], ids=["create", "behind a check", "two"])
def test_a_create_of_a_client_that_gave_up_in_a_pause_is_not_sent(lab, mode, held):
    backend = lab.backend()
    gateway = lab.gateway(backend, pool={"sessions": mode})
    impatient, second = gateway.session(), gateway.session()
    gateway.ctl("pause", "main")
    impatient.send(*[each("first.test") for each in held])
    until(lambda: gateway.metric("queued_commands") >= 1)
    impatient.close()
    until(lambda: gateway.metric("sessions") == 1)
    second.send(create("again.test"))
    gateway.ctl("resume", "main")
    assert second.read().code == 1000 and [each.names for each in backend.seen()] == [["again.test"]]


@pytest.mark.parametrize("pool", [{"max_in_flight": 1}, {"sessions": "shared", "links": 1}], ids=["a turn", "a link"])
def test_nor_is_one_that_waited_behind_another_session(lab, pool):
    release = threading.Event()
    backend = lab.backend(held_until(release, "check"))
    gateway = lab.gateway(backend, workers=1, pool=pool)
    first, impatient = gateway.session(), gateway.session()
    first.send(check())
    until(backend.seen)
    impatient.send(create())
    until(lambda: gateway.metric("queued_commands") == 1)
    impatient.close()
    until(lambda: gateway.metric("sessions") == 1)
    release.set()
    assert [first.read().code, first.ask(check()).code] == [1000, 1000] and not backend.seen("create")


def test_nor_one_that_waited_behind_its_own_slow_command(lab, mode):
    release = threading.Event()
    backend = lab.backend(held_until(release))
    gateway = lab.gateway(backend, pool={"sessions": mode})
    impatient = gateway.session()
    impatient.send(create("first.test"), create("second.test"))
    until(lambda: gateway.ctl("sessions")[0]["idle_seconds"] >= 2)
    impatient.close()
    until(lambda: gateway.metric("queued_commands") == 0)
    release.set()
    until(lambda: gateway.metric("sessions") == 0)
    assert [each.names for each in backend.seen()] == [["first.test"]]


def test_nor_one_that_a_filter_delayed(lab):
    backend = lab.backend()
    slow = {"match": {"commands": "create"}, "rate": "1/m", "burst": 1, "over": "delay", "delay": "1m"}
    gateway = lab.gateway(backend, filters=[{"rate_limit": slow}])
    impatient = gateway.session()
    impatient.expect(create("first.test"))
    impatient.send(create("second.test"))
    impatient.close()
    until(lambda: gateway.metric("sessions") == 0)
    assert len(backend.seen()) == 1


def test_nor_is_a_password_change(lab, mode):
    backend = lab.backend()
    gateway = lab.gateway(backend, pool={"sessions": mode})
    gateway.ctl("pause", "main")
    impatient = gateway.connect()
    impatient.send(login(new="new-pass-2"))
    impatient.close()
    until(lambda: gateway.metric("connections") == 0)
    gateway.ctl("resume", "main")
    gateway.session()
    assert len(backend.seen("login")) == 1


@pytest.mark.parametrize("padding", [0, 3000], ids=["small", "more than is read ahead"])
def test_a_batch_that_half_closes_is_served_whole_by_a_slow_registry(lab, mode, padding):
    backend = lab.backend(taking(0.1, "check", "create"))
    client = lab.gateway(backend, pool={"sessions": mode, "links": 1}, sessions={"pipeline": 4}).session()
    client.send(*[each().ljust(padding) for each in [check, check, create] * 8])
    socket.socket.shutdown(client.socket, socket.SHUT_WR)
    assert [client.read().code for _ in range(24)] == [1000] * 24 and client.is_closed()
