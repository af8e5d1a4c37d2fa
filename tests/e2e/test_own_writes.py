"""After a transform, queries stay off the replicas for a while."""

import threading

from backend import held_until
from frames import check, create, info, on
from lab import until
from test_upgrade import upgrade


def with_replica(lab, primary=None, on_primary=None, on_replica=None, **settings):
    pools = [
        lab.pool(primary or lab.backend(name="primary"), **(on_primary or {})),
        lab.pool(lab.backend(name="replica"), name="copy", replica_of="main", **(on_replica or {})),
    ]
    return lab.gateway(pools=pools, routes=[{"class": "query", "pool": "copy"}], **settings)


def source(reply):
    return reply.named("svTRID").split("-")[0]


def await_replica(client):
    """A new process knows nothing of earlier writes, so at first the primary answers."""
    until(lambda: source(client.expect(info("unwritten.test"))) == "replica")


def host(verb, name, more=""):
    return on("host", verb, f"<~name>{name}</~name>{more}")


def test_the_writer_and_anyone_who_asks_for_the_object_get_the_primary(lab, mode):
    gateway = with_replica(lab, on_primary={"sessions": mode})
    writer, colleague, other = gateway.session(), gateway.session(), gateway.session("ClientY")
    await_replica(writer)
    writer.expect(create("xn--bcher-kva.test"))
    writer.expect(host("update", "old.test", "<~chg><~name>new.test</~name></~chg>"))
    assert [source(each.expect(info("any.test"))) for each in (writer, colleague, other)] == ["primary", "primary", "replica"]
    asked = [info("BÜCHER.test"), host("info", "old.test"), host("info", "new.test"), info("new.test")]
    assert [source(other.expect(each)) for each in asked] == ["primary", "primary", "primary", "replica"]
    assert [name for name, _ in other.expect(check("a.test", "bücher.test")).availability] == ["a.test", "bücher.test"]


def test_the_window_ends_and_can_be_turned_off(lab):
    for window, first in (("2s", "primary"), ("0s", "replica")):
        client = with_replica(lab, on_replica={"read_own_writes": window}).session()
        await_replica(client)
        client.expect(create())
        assert source(client.expect(info())) == first
        until(lambda: source(client.expect(info())) == "replica")


def test_a_transform_that_outlasts_the_window_keeps_it_open(lab):
    released = threading.Event()
    primary = lab.backend(held_until(released), name="primary")
    gateway = with_replica(lab, primary, on_replica={"read_own_writes": "1s"})
    client, other = gateway.session(), gateway.session("ClientY")
    client.send(create())
    until(lambda: primary.seen("create"))
    other.expect(host("update", "clock.test"))
    until(lambda: source(other.expect(host("info", "clock.test"))) == "replica")  # so a whole window has passed
    assert source(other.expect(info())) == source(gateway.session().expect(info("any.test"))) == "primary"
    client.send(info())
    released.set()
    assert [source(client.read()) for _ in range(2)] == ["primary", "primary"]


def test_a_fleet_shares_its_writes_even_after_redis_has_restarted(lab):
    redis = lab.redis()
    gateways = [with_replica(lab, cluster={"redis": redis.address}) for _ in range(2)]
    writer, other = gateways[0].session(), gateways[1].session("ClientY")
    await_replica(other)
    for name in ("a.test", "b.test"):
        until(lambda: all(each.metric("redis_up") for each in gateways))
        assert source(other.expect(info(name))) == "replica"
        writer.expect(create(name))
        until(lambda: source(other.expect(info(name))) == "primary")
        assert source(gateways[1].session().expect(info("any.test"))) == "primary"
        redis.end()
        until(lambda: not any(each.metric("redis_up") for each in gateways))
        redis = lab.redis(port=redis.port)


def test_writes_pass_between_the_processes_of_an_upgrade(lab):
    gateway = with_replica(lab, sessions={"upgrade_time": "1h"})
    old = gateway.session("ClientY")
    await_replica(old)
    gateway.session().expect(create("before.test"))
    upgrade(gateway)
    assert source(gateway.session("ClientY").expect(info("before.test"))) == "primary"
    assert source(old.expect(info("after.test"))) == "replica"
    gateway.session().expect(create("after.test"))
    until(lambda: source(old.expect(info("after.test"))) == "primary")
