"""Ways round a limit, and limits that would punish the innocent."""
import collections
import re
import signal
import threading

import pytest

from backend import DROP, held_until, response, taking
from frames import check, create, login
from lab import ROOT, eppgate, in_threads, until
from test_policy import await_redis, redis_cli, taken
from test_upgrade import upgrade


def limit(name, commands="create", codes=None, **settings):
    return {"rate_limit": {"name": name, "match": {"commands": commands, **({"codes": codes} if codes else {})}, **settings}}


def codes_of(client, *commands):
    return [client.ask(each).code for each in commands]


def creates(count):
    return [create() for _ in range(count)]


def used(gateway, name, subject="ClientX"):
    return sum(row.get("fleet_used", row["used"]) for row in gateway.ctl("quota", subject) if row["name"] == name)


@pytest.fixture(params=["alone", "fleet"])
def start(request, lab):
    """Starts one gateway, or three on one Redis."""

    def gateways(backend, **settings):
        if request.param == "alone":
            return [lab.gateway(backend, **settings)]
        cluster = {"redis": lab.redis().address, "timeout": "10s"}
        return [lab.gateway(backend, cluster=cluster, **settings) for _ in range(3)]

    return gateways


def spread(gateways, count):
    return [gateways[n % len(gateways)] for n in range(count)]


def test_a_limit_on_results_counts_what_is_in_flight(lab, start):
    def script(_, command):
        if command.verb == "create":
            taking(0.05)(_, command)
            return response(command, 2302 if command.names[0].startswith("taken") else 1000)

    backend = lab.backend(script)
    gateways = start(backend, filters=[limit("daily", codes="success", limit=5, window="day")], sessions={"per_registrar": 40})
    clients = [each.session() for each in spread(gateways, 40)]
    assert in_threads(lambda client: client.ask(create("taken.test")).code, clients) == [2302] * 40
    assert collections.Counter(in_threads(lambda client: client.ask(create()).code, clients)) == {1000: 5, 2308: 35}
    assert len(backend.seen("create")) == 45


def test_the_login_lock_counts_what_is_in_flight(lab, start):
    backend = lab.backend(taking(0.05, "login"))
    gateways = start(backend, sessions={"login_lock": {"after": 3}, "before_login_per_address": 30})
    clients = [each.connect() for each in spread(gateways, 24)]
    codes = in_threads(lambda n: clients[n].ask(login(password=f"wrong-pass{n}")).code, range(24))
    assert codes == [2200] * 24 and backend.database.wrong_passwords["ClientX"] == 3


def test_a_client_that_leaves_does_not_escape_its_result(lab):
    release = threading.Event()
    backend = lab.backend(held_until(release))
    gateway = lab.gateway(backend, filters=[limit("daily", codes="success", limit=1, window="day")])
    first, second = gateway.session(), gateway.session()
    first.send(create())
    until(backend.seen)
    first.close()
    second.send(create())
    release.set()
    assert second.read().code == 2308 and len(backend.seen()) == 1


def test_an_unknown_outcome_counts_as_a_success(lab):
    backend = lab.backend(lambda _, command: DROP if command.names == ["lost.test"] else None)
    gateway = lab.gateway(backend, filters=[limit("daily", codes="success", limit=1, window="day")])
    client = gateway.session()
    client.send(create("lost.test"))
    assert client.is_closed()
    gateway.session().expect(create(), 2308)


def test_members_of_a_group_share_a_count_whatever_their_windows(lab, start):
    registrars = [lab.registrar("ClientX", group="pair"), lab.registrar("ClientY", group="pair", tier="gold")]
    filters = [limit("shared", per="group", limit=5, window="24h", overrides={"gold": {"limit": 10, "window": "day"}})]
    gateways = start(lab.backend(), registrars=registrars, filters=filters)
    clients = {"ClientX": gateways[0].session("ClientX"), "ClientY": gateways[-1].session("ClientY")}
    passed = [clid for _ in range(20) for clid, client in clients.items() if client.ask(create()).code == 1000]
    assert collections.Counter(passed) == {"ClientX": 3, "ClientY": 7}


def test_each_name_has_its_own_price(lab):
    weights = [{"match": {"suffixes": "free.test"}, "cost": 0}, {"match": {"suffixes": "dear.test"}, "cost": 10}]
    gateway = lab.gateway(lab.backend(), filters=[limit("names", "check", count="names", cost=1, weights=weights, limit=99, window="day")])
    gateway.session().expect(check("a.free.test", "a.dear.test", *[f"n{n}.test" for n in range(50)]))
    assert used(gateway, "names") == 60


def test_the_gateways_failures_and_maintenance_cost_nothing(lab, start):
    backend = lab.backend()
    filters = [
        limit("points", codes="failure", limit=2, window="day", block={"until": "midnight"}),
        limit("commands", limit=2, window="day"),
        {"read_only": {"match": {"suffixes": "frozen.test"}, "code": 2306}},
    ]
    gateway = start(backend, filters=filters, pool={"queue_timeout": "100ms"})[0]
    client = gateway.session()
    assert codes_of(client, *[create("a.frozen.test") for _ in range(5)]) == [2306] * 5
    backend.stop()
    until(lambda: gateway.metric("backend_links") == 0)
    assert codes_of(client, *creates(5)) == [2400] * 5
    lab.backend(port=backend.port)
    until(lambda: client.ask(check()).code == 1000)
    assert codes_of(client, *creates(3)) == [1000, 1000, 2308]


def test_the_registrys_own_2400_is_charged(lab):
    backend = lab.backend(lambda _, command: response(command, 2400) if command.verb == "create" else None)
    gateway = lab.gateway(backend, filters=[limit("points", codes="failure", limit=2, window="day")])
    assert codes_of(gateway.session(), *creates(3)) == [2400, 2400, 2308]


def test_a_changed_limit_applies_at_once_to_what_was_used(lab, start):
    gateway = start(lab.backend(), filters=[limit("creates", rate="10/h", block={})])[0]
    client = gateway.session()
    assert codes_of(client, *creates(11)) == [1000] * 10 + [2308]
    gateway.reload(filters=[limit("creates", limit=12, window="1h", block={})])
    assert codes_of(client, *creates(3)) == [1000, 1000, 2308] and used(gateway, "creates") == 12
    gateway.reload(filters=[limit("creates", rate="1000/s", block={})])
    assert codes_of(client, *creates(20)) == [1000] * 20 and used(gateway, "creates") < 200


def test_a_raised_limit_applies_to_commands_under_way(lab, start):
    release = threading.Event()
    backend = lab.backend(held_until(release))
    gateway = start(backend, filters=[limit("daily", codes="success", limit=2, window="day", block={"for": "1h"})])[0]
    clients = [gateway.session() for _ in range(3)]
    for client in clients:
        client.send(create())
    until(lambda: len(backend.seen()) == 2)
    gateway.reload(filters=[limit("daily", codes="success", limit=50, window="day", block={"for": "1h"})])
    until(lambda: len(backend.seen()) == 3)
    release.set()
    assert [each.read().code for each in clients] == [1000] * 3 and gateway.ctl("blocked") == []


@pytest.mark.parametrize("window", ["month", "1h"])
def test_a_lowered_limit_does_not_count_an_unused_batch(lab, window):
    cluster = {"redis": lab.redis().address, "timeout": "10s"}
    gateway = lab.gateway(lab.backend(), cluster=cluster, filters=[limit("creates", limit=10000, window=window)])
    client = gateway.session()
    client.expect(create())
    gateway.reload(filters=[limit("creates", limit=3, window=window)])
    assert codes_of(client, *creates(3)) == [1000, 1000, 2308]


def test_what_a_frozen_redis_runs_late_costs_nothing(lab):
    redis = lab.redis()
    cluster = {"redis": redis.address, "timeout": "1s", "when_down": "refuse"}
    gateway = lab.gateway(lab.backend(), cluster=cluster, filters=[limit("creates", limit=2, window="month")])
    clients = [gateway.session() for _ in range(2)]
    redis.process.send_signal(signal.SIGSTOP)
    assert in_threads(lambda client: client.ask(create()).code, clients) == [2400] * 2
    gateway.connect().expect(login(), 2400)
    threading.Event().wait(0.2)  # the rest of the outage
    redis.process.send_signal(signal.SIGCONT)
    await_redis([gateway], 1)
    assert codes_of(clients[0], *creates(3)) == [1000, 1000, 2308]


def test_a_raised_limit_ends_a_block_that_another_gateway_set(lab):
    backend, cluster = lab.backend(), {"redis": lab.redis().address, "timeout": "10s"}
    first = lab.gateway(backend, cluster=cluster, filters=[limit("daily", codes="success", limit=1, window="month")])
    assert codes_of(first.session(), *creates(2)) == [1000, 2308]
    client = lab.gateway(backend, cluster=cluster, filters=[limit("daily", codes="success", limit=2, window="month")]).session()
    until(lambda: client.ask(create()).code == 1000)
    client.expect(create(), 2308)


def test_ctl_lists_who_is_blocked_and_resets_a_quota(lab, start):
    filters = [
        limit("checks", "check", per="name", limit=1, window="day"),
        limit("points", codes=2302, limit=1, window="day", block={"for": "1h"}),
    ]
    gateways = start(lab.backend(taken), filters=filters)
    client, operated = gateways[0].session(), gateways[-1]
    assert codes_of(client, check(), check(), create(), create()) == [1000, 2308, 2302, 2308]
    assert [(row["name"], row["key"]) for row in until(lambda: operated.ctl("blocked"))] == [("points", "ClientX")]
    operated.ctl("reset", "ClientX", "checks")
    until(lambda: client.ask(check()).code == 1000)
    assert codes_of(client, check(), create()) == [2308, 2308]
    operated.ctl("reset", "ClientX")
    until(lambda: client.ask(create()).code == 2302)
    mistake = eppgate("ctl", "-c", operated.file, "reset", "ClientX", "chekcs")
    assert mistake.returncode == 1 and "checks" in mistake.stderr


def test_a_shadow_limit_leaves_no_block(lab, start):
    settings = {"limit": 2, "window": "day", "block": {"for": "1h", "match": {}}}
    gateway = start(lab.backend(), filters=[limit("creates", shadow=True, **settings)])[0]
    client = gateway.session()
    assert codes_of(client, *creates(4), check()) == [1000] * 5 and gateway.ctl("blocked") == []
    assert gateway.metric("filter_hits_total", filter="creates") >= 3
    gateway.reload(filters=[limit("creates", **settings)])
    client.expect(check())


def test_all_limits_are_charged_or_none(lab, start):
    filters = [
        limit("refusals", "check", codes=2308, limit=4, window="day"),
        limit("checks", "check", limit=3, window="day"),
        limit("names", "check", per="name", limit=1, window="day"),
    ]
    client = start(lab.backend(), filters=filters)[0].session()
    assert codes_of(client, check("a.test"), *[check("b.test", "a.test") for _ in range(3)]) == [1000, 2308, 2308, 2308]
    assert codes_of(client, check("b.test"), check("c.test")) == [1000, 1000]
    assert [client.expect(check("d.test"), 2308).reason.split()[2] for _ in range(2)] == ["checks", "refusals"]


@pytest.mark.parametrize("has_redis", [False, True], ids=["alone", "fleet"])
def test_an_upgrade_hands_over_counts_and_blocks(lab, has_redis):
    cluster = {"cluster": {"redis": lab.redis().address, "timeout": "10s", "when_down": "refuse"}} if has_redis else {}
    filters = [limit("checks", "check", limit=4, window="month"), limit("points", codes=2302, limit=1, window="1h", block={"for": "1h"})]
    gateway = lab.gateway(lab.backend(taken), filters=filters, sessions={"login_lock": {"after": 1}, "drain_time": "1h"}, **cluster)
    old = gateway.session()
    assert codes_of(old, check(), check(), create()) == [1000, 1000, 2302]
    gateway.connect("ClientY").expect(login("ClientY", "wrong-pass"), 2200)
    upgrade(gateway)
    new = gateway.session()
    assert codes_of(new, create(), check(), check(), check()) == [2308, 1000, 1000, 2308]
    gateway.connect("ClientY").expect(login("ClientY"), 2200)


def test_what_the_old_process_still_has_in_flight_counts_in_the_new(lab):
    release = threading.Event()
    backend = lab.backend(held_until(release))
    gateway = lab.gateway(backend, filters=[limit("daily", codes="success", limit=1, window="day")], sessions={"drain_time": "1h"})
    old = gateway.session()
    old.send(create())
    until(backend.seen)
    upgrade(gateway)
    new = gateway.session()
    new.send(create())
    gateway.session().expect(check())  # by when the create is waiting
    release.set()
    assert [old.read().code, new.read().code] == [1000, 2308] and len(backend.seen("create")) == 1


def test_a_gateway_accepts_only_once_it_has_the_fleets_blocks(lab):
    redis, backend = lab.redis(), lab.backend()
    redis_cli(redis, "zadd", "eppgate:v1:blocks", "99999999999999", "creates\tClientX")
    settings = {"cluster": {"redis": redis.address, "timeout": "1m"}, "filters": [limit("creates", rate="1000/s", block={"for": "1h"})]}
    redis_cli(redis, "client", "pause", "700")
    lab.gateway(backend, **settings).session().expect(create(), 2308)
    redis.process.send_signal(signal.SIGSTOP)
    late = lab.gateway(backend, **settings)
    late.session().expect(create())
    assert "starting without Redis" in late.log


@pytest.mark.parametrize(
    "arguments, cause",
    [
        (["--user", "default", "on", "nopass", "~*", "+@all", "-time", "-zrevrange"], "it refuses TIME, ZREVRANGE"),
        (["--cluster-enabled", "yes"], "cluster mode"),
    ],
    ids=["acl", "cluster"],
)
def test_a_redis_that_will_not_do_is_reported_once(lab, arguments, cause):
    redis = lab.redis(*arguments)
    gateway = lab.gateway(lab.backend(), cluster={"redis": redis.address, "timeout": "10s"})
    gateway.session().expect(check())  # after three seconds of tries
    assert gateway.log.count("Redis is down") == 1 and cause in gateway.log and "is up; limits" not in gateway.log


def test_the_commands_in_the_manual_are_enough(lab):
    redis = lab.redis()
    assert redis_cli(redis, *re.search(r"ACL SETUSER[^`]*", (ROOT / "docs" / "fleet.md").read_text())[0].split()) == ["OK"]
    (lab.folder / "password").write_text("PASSWORD")
    cluster = {"redis": redis.address, "timeout": "10s", "user": "eppgate", "password_file": "password"}
    filters = [limit("checks", "check", rate="1/h"), limit("points", codes=2302, limit=1, window="1h")]
    gateway = lab.gateway(lab.backend(taken), cluster=cluster, filters=filters, pool={"max_in_flight": 5})
    client = gateway.session()
    assert codes_of(client, check(), check(), create(), create()) == [1000, 2308, 2302, 2308]
    gateway.ctl("reset", "ClientX")
    until(lambda: client.ask(check()).code == 1000)
    assert "Redis is down" not in gateway.log and not any(redis_cli(redis, "acl", "log"))


def test_redis_over_tls(lab):
    port, server, own = lab.free_port(), lab.pki.server, lab.pki.clients["ClientX"]
    files = ["--tls-cert-file", server.crt, "--tls-key-file", server.key_file, "--tls-ca-cert-file", lab.pki.ca.crt]
    lab.redis("--tls-port", str(port), *files)
    backend, cluster = lab.backend(), {"redis": f"127.0.0.1:{port}", "timeout": "10s"}
    tls = {"ca": lab.pki.ca.crt, "certificate": own.crt, "key": own.key_file}
    gateways = [lab.gateway(backend, cluster=cluster | {"tls": tls}, filters=[limit("creates", limit=1, window="day")]) for _ in range(2)]
    await_redis(gateways, 1)
    assert [each.session().ask(create()).code for each in gateways] == [1000, 2308]
    lab.gateway(backend, ready=False, cluster=cluster | {"tls": tls | {"server_name": "other.test"}}).logged("Redis is down.*certificate")
