"""Limits on one gateway and on a fleet."""
import collections
import contextlib
import signal
import socket
import ssl
import subprocess
import threading
import time

import pytest

from backend import response
from frames import check, create, login, logout
from lab import in_threads, until

REFUSED = (ssl.SSLError, EOFError, ConnectionError)


def limit(**settings):
    return [{"rate_limit": {"match": {"commands": ["check"]}, **settings}}]


def taken(_, command):
    return response(command, 2302) if command.verb == "create" else None


def test_a_rate_limit_is_exact_across_workers(lab):
    backend = lab.backend()
    gateway = lab.gateway(backend, filters=limit(name="checks", rate="1/h", burst=100))
    replies = sum(in_threads(lambda client: [client.ask(check()) for _ in range(30)], [gateway.session() for _ in range(8)]), [])
    assert collections.Counter(each.code for each in replies) == {1000: 100, 2308: 140} and len(backend.seen()) == 100
    assert "checks" in next(each for each in replies if each.code == 2308).valid().reason
    assert gateway.metric("filter_hits_total", filter="checks", verdict="reply") == 140
    gateway.session("ClientY").expect(check())


def test_caps_on_connections(lab):
    backend = lab.backend()
    gateway = lab.gateway(
        backend,
        sessions={"before_login_per_address": 2, "max_connections": 5},
        listeners=[lab.listener(), lab.listener("drop", max_connections=1)],
        registrars=[lab.registrar(max_sessions=2)],
    )
    first, _ = gateway.connect(), gateway.connect(listener="drop")
    for options in ({}, {"listener": "drop", "source": "127.0.0.2"}):
        with pytest.raises(REFUSED):
            gateway.connect(**options)
    first.log_in()
    gateway.session()
    over = gateway.connect()
    assert over.expect(login(), 2502).valid() and over.is_closed()
    until(lambda: gateway.metric("connections") == 3)
    gateway.connect(source="127.0.0.3"), gateway.connect(source="127.0.0.4")
    with pytest.raises(REFUSED):
        gateway.connect(source="127.0.0.5")
    assert [
        gateway.metric("refused_connections_total", cause=each)
        for each in ("before_login_per_address", "listener_full", "gateway_full")
    ] == [1, 1, 1]


def test_the_connection_rate_applies_before_the_handshake(lab):
    gateway = lab.gateway(lab.backend(), sessions={"connection_rate": "3/h"})
    for _ in range(3):
        gateway.connect()
    with socket.create_connection(gateway.address(), 30) as plain:
        assert plain.recv(1) == b""
    gateway.connect(source="127.0.0.2")
    assert gateway.metric("handshakes_total") == 4 and gateway.metric("handshake_failures_total") == 0


def test_running_out_of_descriptors_harms_no_old_session(lab):
    backend = lab.backend()
    gateway = lab.gateway(backend, start={"wrapper": ["prlimit", "--nofile=120:120"]}, sessions={"before_login_per_address": 500})
    old = gateway.session()
    crowd = [socket.create_connection(gateway.address()) for _ in range(200)]
    until(lambda: gateway.metric("refused_connections_total", cause="resources") > 50)
    backend.drop_links()
    old.expect(check())
    for each in crowd:
        each.close()
    until(lambda: gateway.metric("connections") == 1)
    gateway.session().expect(check())


def test_registrars_get_fair_turns_however_many_sessions_they_have(lab):
    served, lock, flying = [], threading.Lock(), collections.Counter()

    def script(link, command):
        if command.verb == "check":
            with lock:
                served.append(link.registrar)
                flying["now"] += 1
                flying["most"] = max(flying["most"], flying["now"])
            threading.Event().wait(0.01)  # the registry's work
            with lock:
                flying["now"] -= 1

    gateway = lab.gateway(*lab.registry(script, cap=200), pool={"max_in_flight": 8, "queue_timeout": "2m"}, sessions={"per_registrar": 200})
    clients = [gateway.session() for _ in range(200)] + [gateway.session("ClientY") for _ in range(10)]

    def work(client):
        while len(served) < 2200:
            client.expect(check())

    in_threads(work, clients)
    shares = collections.Counter(served[400:2000])
    print(shares)
    assert abs(shares["ClientX"] - shares["ClientY"]) <= 0.1 * max(shares.values()) and flying["most"] == 8


def test_the_line_is_bounded_and_has_a_deadline(lab):
    release = threading.Event()
    backend = lab.backend(lambda _, command: release.wait(60) and None if command.trid == "first" else None)
    gateway = lab.gateway(backend, pool={"max_in_flight": 1, "max_waiting": 1, "queue_timeout": "2s", "timeout": "60s"})
    first, second, third = gateway.session(), gateway.session(), gateway.session()
    first.send(check(trid="first"))
    until(backend.seen)
    second.send(create())
    until(lambda: gateway.metric("queued_commands") == 1)
    assert "too many" in third.expect(create(), 2400).reason
    assert "not sent" in second.read().reason
    release.set()
    assert first.read().code == 1000 and not backend.seen("create")


def fleet(lab, redis, count=3, cluster=None, script=None, **settings):
    backend = lab.backend(script)
    gateways = [
        lab.gateway(backend, cluster={"timeout": "2s", **(cluster or {"redis": redis.address})}, **settings) for _ in range(count)
    ]
    await_redis(gateways, 1)
    return gateways


def await_redis(gateways, state):
    until(lambda: all(each.metric("redis_up") == state for each in gateways))


def redis_cli(redis, *words):
    return subprocess.run(["redis-cli", "-p", str(redis.port), *words], capture_output=True, text=True, check=True).stdout.split(
        "\n"
    )[:-1]


def test_three_gateways_keep_a_rate(lab):
    gateways = fleet(lab, lab.redis(), filters=limit(rate="200/s", burst=100))
    clients = [each.session() for each in gateways for _ in range(2)]
    began = time.monotonic()

    def work(client):
        granted = 0
        while time.monotonic() < began + 4:
            granted += client.ask(check()).code == 1000
        return granted

    granted, allowed = sum(in_threads(work, clients)), 100 + 200 * 4
    print(granted, "of", allowed)
    assert 0.95 * allowed <= granted <= 1.05 * allowed


def test_a_plain_command_waits_for_no_round_trip(lab):
    redis = lab.redis()
    (gateway,) = fleet(lab, redis, 1, cluster={"redis": redis.address, "timeout": "1h"}, filters=limit(rate="1000/s", burst=1000))
    client = gateway.session()
    client.expect(check())
    redis.process.send_signal(signal.SIGSTOP)
    assert [client.ask(check()).code for _ in range(90)] == [1000] * 90


def test_three_gateways_keep_a_session_cap_exactly(lab):
    redis = lab.redis()
    gateways = fleet(lab, redis, sessions={"per_registrar": 7}, cluster={"redis": redis.address, "session_expiry": "3s"})
    clients = [gateways[n % 3].connect() for n in range(30)]
    codes = in_threads(lambda client: client.ask(login()).code, clients)
    assert collections.Counter(codes) == {1000: 7, 2502: 23}
    for client, code in zip(clients, codes):
        if code == 1000:
            client.expect(logout(), 1500)
    until(lambda: redis_cli(redis, "scard", "eppgate:v1:seats:registrar:ClientX") == ["0"])
    for _ in range(7):
        gateways[0].session()
    gateways[1].connect().expect(login(), 2502)
    gateways[0].process.kill()
    until(lambda: gateways[1].connect().ask(login()).code == 1000)


@pytest.mark.parametrize("window", ["1h", "month"])
def test_counts_penalties_and_locks_hold_across_gateways_and_restarts(lab, window):
    redis = lab.redis()
    filters = limit(limit=5, window=window) + [
        {
            "rate_limit": {
                "name": "points",
                "match": {"commands": "create", "codes": 2302},
                "limit": 3,
                "window": window,
                "block": {"for": "1h"},
            }
        }
    ]
    settings = {"script": taken, "filters": filters, "sessions": {"login_lock": {"after": 2}}}
    gateways = fleet(lab, redis, 2, **settings)
    clients = [each.session() for each in gateways]
    assert [clients[n % 2].ask(check()).code for n in range(7)] == [1000] * 5 + [2308] * 2
    assert [clients[n % 2].ask(create()).code for n in (0, 1, 0, 0)] == [2302] * 3 + [2308]
    for gateway in gateways:
        gateway.connect("ClientY").expect(login("ClientY", "wrong-pass"), 2200)
    until(lambda: len(redis_cli(redis, "zrange", "eppgate:v1:blocks", "0", "-1")) == 2)
    assert all(key.startswith("eppgate:v1:") for key in redis_cli(redis, "keys", "*") if key != "eppgate:probe")

    gateways[0].end()
    (fresh,) = fleet(lab, redis, 1, **settings)
    until(lambda: fresh.ctl("quota", "ClientY"))
    fresh.connect("ClientY").expect(login("ClientY"), 2200)
    client = fresh.session()
    assert [client.ask(each).code for each in (check(), create())] == [2308, 2308]
    assert gateways[1].ctl("unblock", "ClientX") == {"lifted": 1}
    until(lambda: client.ask(create()).code == 2302)
    client.expect(create(), 2302)


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_losing_redis_under_load_drops_no_session(lab, blow):
    redis = lab.redis()
    gateways = fleet(
        lab,
        redis,
        cluster={"redis": redis.address, "timeout": "500ms"},
        filters=limit(rate="100000/s", burst=100000),
        sessions={"per_registrar": 7},
    )
    clients, recovered = [each.session() for each in gateways for _ in range(2)], threading.Event()

    def work(client):
        while client and not recovered.is_set():
            client.expect(check())
        with contextlib.ExitStack() as stack:
            stack.callback(recovered.set)
            if not client:
                redis.process.send_signal(blow)
                await_redis(gateways, 0)
                gateways[0].session()
                redis.end()
                lab.redis(port=redis.port)
                await_redis(gateways, 1)

    in_threads(work, clients + [None])
    assert [each.log.count("Redis is down") for each in gateways] == [1, 1, 1]
    until(lambda: redis_cli(redis, "scard", "eppgate:v1:seats:registrar:ClientX") == ["7"])
    gateways[2].connect().expect(login(), 2502)


def test_a_fleet_may_refuse_while_redis_is_down(lab):
    redis = lab.redis("--requirepass", "redis-secret")
    (lab.folder / "redis-password").write_text("redis-secret\n")
    cluster = {"redis": redis.address, "password_file": "redis-password", "when_down": "refuse"}
    (gateway,) = fleet(lab, redis, 1, cluster=cluster, filters=limit(limit=5, window="day"))
    client = gateway.session()
    redis.end()
    await_redis([gateway], 0)
    assert [client.ask(each).code for each in (check(), create())] == [2400, 1000]
    gateway.connect().expect(login(), 2400)
    assert "redis-secret" not in gateway.log


def test_sentinel_leads_to_the_new_master(lab):
    master = lab.redis("--repl-diskless-sync-delay", "0")
    replica = lab.redis("--replicaof", "127.0.0.1", str(master.port))
    until(lambda: "master_link_status:up" in str(redis_cli(replica, "info", "replication")))
    (lab.folder / "sentinel.conf").write_text(
        f"sentinel monitor limits 127.0.0.1 {master.port} 1\nsentinel down-after-milliseconds limits 500\n"
    )
    sentinel = lab.redis("--sentinel", file=lab.folder / "sentinel.conf")
    until(lambda: "ok" in redis_cli(sentinel, "sentinel", "replicas", "limits"))
    cluster = {"sentinels": [f"127.0.0.1:{lab.free_port()}", sentinel.address], "master": "limits"}
    gateways = fleet(lab, None, 2, cluster=cluster, filters=limit(limit=3, window="1h"))
    first, second = (each.session() for each in gateways)
    first.expect(check()), first.expect(check())
    until(lambda: redis_cli(replica, "hvals", "eppgate:v1:count:rate_limit:rolling:ClientX") in (["2"], ["1", "1"]))
    master.end()
    for gateway in gateways:
        gateway.logged(f"Redis at {replica.address} is up")
    await_redis(gateways, 1)
    assert [second.ask(check()).code for _ in range(2)] == [1000, 2308]


def test_state_in_format_1_is_read(lab):
    redis = lab.redis()
    now_us = int(time.time() * 1e6)
    redis_cli(redis, "hset", "eppgate:v1:count:rolling:rolling:ClientX", str(now_us + 3600 * 10**6), "9")
    redis_cli(redis, "set", "eppgate:v1:count:bucket:bucket:ClientY", f"{now_us + 9 * 3600 * 10**6}.0")
    redis_cli(redis, "zadd", "eppgate:v1:blocks", str(now_us // 1000 + 3600000), "(login)\tClientX\t127.0.0.9")
    (gateway,) = fleet(
        lab, redis, 1, filters=limit(name="rolling", limit=10, window="2h") + limit(name="bucket", rate="1/h", burst=9)
    )
    client = gateway.session()
    assert [client.ask(check()).code for _ in range(2)] == [1000, 2308]
    assert "bucket" in gateway.session("ClientY").expect(check(), 2308).reason
    until(lambda: [row for row in gateway.ctl("quota", "ClientX") if row["blocked_until"]])
    gateway.connect(source="127.0.0.9").expect(login(), 2200)


def test_a_redis_that_lacks_auth_does_not_get_its_password_logged(lab):
    (lab.folder / "password").write_text("redis-secret")
    redis = lab.redis("--rename-command", "AUTH", "")
    gateway = lab.gateway(lab.backend(), cluster={"redis": redis.address, "password_file": "password"})
    gateway.logged("Redis is down .*unknown command")
    assert "redis-secret" not in gateway.log
