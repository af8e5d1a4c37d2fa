"""Backends that are given by name, and the address that they are dialled from."""
import os
import socket
import subprocess
import threading

import pytest

from backend import held_until
from frames import check, create
from http_backend import settings_of
from lab import eppgate, in_threads, until
from test_upgrade import upgrade

QUICK = {"interval": "100ms"}


class Hosts:
    """Gives a gateway a hosts file of its own, and no DNS."""

    def __init__(self, lab):
        self.lab, self.file = lab, lab.folder / "hosts"
        (lab.folder / "nsswitch.conf").write_text("hosts: files\n")
        self.file.touch()

    def set(self, *addresses):
        with open(self.file, "r+") as file:  # in one write, so that no lookup sees half of it
            file.write("".join(f"{address} registry.test\n" for address in addresses).ljust(1000, "\n"))

    def gateway(self, port, **settings):
        script = 'mount --bind "$0/hosts" /etc/hosts && mount --bind "$0/nsswitch.conf" /etc/nsswitch.conf && exec "$@"'
        start = {"wrapper": ["unshare", "-rm", "sh", "-c", script, self.lab.folder], "env": os.environ | {"RESOLV_MULTI": "on"}}
        return self.lab.gateway(f"registry.test:{port}", start=start, **settings)


@pytest.fixture
def hosts(lab):
    if subprocess.run(["unshare", "-rm", "true"]).returncode != 0:
        pytest.skip("mount namespaces are not available")
    return Hosts(lab)


def servers(lab, count):
    """On 127.0.0.11 and the addresses after it, with one port."""
    port = lab.free_port()
    return port, [lab.backend(host=f"127.0.0.{11 + number}", port=port) for number in range(count)]


def addresses_of(gateway, field="health"):
    return {row["address"].split(":")[0]: row[field] for row in gateway.ctl("backends")[0]["addresses"]}


@pytest.mark.parametrize("fault", ["refuses", "silent", "drops packets", "no greeting"])
def test_each_address_has_its_own_health(lab, hosts, mode, fault):
    port = lab.free_port()
    good = lab.backend(host="127.0.0.12", port=port)
    if fault == "no greeting":
        lab.backend(host="127.0.0.11", port=port).greeting = "<html/>"
    elif fault != "refuses":
        lab.closers.append(socket.create_server(("127.0.0.11", port), backlog=100 if fault == "silent" else 0).close)
        lab.closers.append(socket.create_connection(("127.0.0.11", port)).close)
    hosts.set("127.0.0.11", "127.0.0.12")
    gateway = hosts.gateway(port, pool={"sessions": mode, "connect_timeout": "300ms"})
    for _ in range(4):
        gateway.session().expect(check())
    until(lambda: addresses_of(gateway) == {"127.0.0.11": "down", "127.0.0.12": "up"})
    gateway.logged(f"backend registry.test:{port} at 127.0.0.11: down: " + ("cannot connect" if fault == "drops packets" else ""))
    assert len(good.seen("check")) == 4 and "TLS" not in gateway.log
    name = f"registry.test:{port}"
    assert gateway.metric("backend_up") == gateway.metric("backend_up", backend=name) == 1
    assert gateway.metric("backend_duration_seconds_count", backend=name) >= 4
    assert [gateway.metric("backend_address_up", address=f"127.0.0.{each}") for each in (11, 12)] == [0, 1]
    assert gateway.ctl("backends")[0]["reason"].startswith("127.0.0.11: probes fail")
    assert f"{name}  127.0.0.12:{port}  up" in eppgate("ctl", "-c", gateway.file, "backends").stdout


def test_links_follow_a_name_from_address_to_address_and_lose_no_command(lab, hosts, mode):
    port, backends = servers(lab, 3)
    hosts.set("127.0.0.11")
    gateway = hosts.gateway(port, pool={"sessions": mode, "health": QUICK})
    clients, sent, over = [gateway.session() for _ in range(4)], [], []

    def load(client):
        while not over:
            sent.append(client.expect(create()))

    def operate():
        for old, new in [(0, 1), (1, 2), (2, 0)]:
            hosts.set(f"127.0.0.{11 + new}")
            until(lambda: backends[new].sessions() and not backends[old].sessions())

    def work(client):
        try:
            load(client) if client else operate()
        finally:
            over.append(True)

    in_threads(work, [None, *clients])
    assert sum(len(each.seen("create")) for each in backends) == len(sent)
    assert all(len(each.seen("logout")) == len(each.seen("login")) > 0 for each in backends[1:])
    assert gateway.metric("backend_faults_total") == 0


def test_nobody_waits_out_the_timeout_for_a_logout_at_an_address_that_has_gone(lab, hosts, mode):
    port, backends = servers(lab, 2)
    hosts.set("127.0.0.11")
    gateway = hosts.gateway(port, pool={"sessions": mode, "health": QUICK, "timeout": "1h", "max_links": 1})
    client = gateway.session()
    lab.closers.append((released := threading.Event()).set)
    backends[0].script = held_until(released, "logout")
    hosts.set("127.0.0.12")
    until(lambda: backends[0].seen("logout"))
    client.expect(check())


def test_a_name_that_stops_resolving_keeps_its_addresses(lab, hosts):
    port, [backend] = servers(lab, 1)
    gateway = hosts.gateway(port, pool={"health": QUICK}, ready=False)
    gateway.logged("down: .*its name does not resolve")
    hosts.set("127.0.0.11")
    until(lambda: addresses_of(gateway) == {"127.0.0.11": "up"})
    hosts.set()
    gateway.logged("keeps its last addresses")
    gateway.session().expect(check())


def test_a_name_whose_servers_have_all_gone_is_resolved_without_waiting(lab, hosts):
    port, backends = servers(lab, 2)
    hosts.set("127.0.0.11")
    gateway = hosts.gateway(port, pool={"health": {"interval": "1h"}})
    client = gateway.session()
    hosts.set("127.0.0.12")
    backends[0].stop()
    until(lambda: client.ask(check()).code == 1000, patience=15)


def test_a_drain_takes_a_whole_name_or_one_address_and_survives_an_upgrade(lab, hosts):
    port, backends = servers(lab, 3)
    hosts.set("127.0.0.11", "127.0.0.12")
    gateway = hosts.gateway(port, pool={"health": QUICK})
    until(lambda: set(addresses_of(gateway).values()) == {"up"})
    clients = [gateway.session() for _ in range(4)]
    assert [len(each.sessions()) for each in backends] == [2, 2, 0]
    gateway.ctl("drain", backends[0].address)
    for client in clients:
        client.expect(check())
    assert [len(each.seen("check")) for each in backends] == [0, 4, 0] and gateway.metric("backend_drained") == 0
    upgrade(gateway)
    until(lambda: addresses_of(gateway, "drained") == {"127.0.0.11": True, "127.0.0.12": False})
    gateway.ctl("drain", f"main/registry.test:{port}")
    hosts.set("127.0.0.11", "127.0.0.13")
    until(lambda: addresses_of(gateway, "drained") == {"127.0.0.11": True, "127.0.0.13": True})
    assert gateway.metric("backend_drained") == 1
    gateway.ctl("resume", f"registry.test:{port}")
    assert set(addresses_of(gateway, "drained").values()) == {False}


def test_an_http_backend_is_reached_at_each_address_under_its_name(lab, hosts, http):
    port = lab.free_port()
    backends = [http("epp_proxy", host=f"127.0.0.{each}", port=port) for each in (11, 12)]
    hosts.set("::1", "127.0.0.11", "127.0.0.12")
    gateway = hosts.gateway(port, pool=settings_of("epp_proxy", source="127.0.0.7"))
    until(lambda: addresses_of(gateway) == {"127.0.0.11": "up", "127.0.0.12": "up"})
    gateway.session()
    gateway.session()
    for backend in backends:
        assert len(backend.seen("login")) == 1
        assert {(each.client_address[0], each.headers["Host"]) for each in backend.requests} == {
            ("127.0.0.7", f"registry.test:{port}")
        }


def test_links_and_probes_are_dialled_from_the_source(lab, mode):
    sources = set()
    backend = lab.backend(lambda link, _: sources.add(link.socket.getpeername()[0]))
    lab.gateway(backend, pool={"sessions": mode, "source": "127.0.0.7"}).session().expect(check())
    assert sources == {"127.0.0.7"} and len(backend.links) > 1


def test_a_source_that_cannot_work_is_named(lab):
    gateway = lab.gateway(lab.backend(), pool={"source": "192.0.2.1"}, ready=False)
    gateway.logged("down: cannot connect: the source 192.0.2.1 cannot be used")
    for source, message in (("::1", "one is IPv4 and the other IPv6"), ("127.0.0.1:700", "without a port")):
        gateway.settings["pools"][0]["source"] = source
        gateway.write()
        assert message in eppgate("check", "-c", gateway.file).stderr


@pytest.mark.parametrize("host, tls", [("localhost.", {}), ("127.0.0.1", {"server_name": "localhost."})])
def test_a_final_dot_is_no_part_of_the_name_in_tls(lab, host, tls):
    context, names = lab.server_tls(), []
    context.sni_callback = lambda _, name, __: names.append(name)
    backend = lab.backend(tls=context)
    lab.gateway(f"{host}:{backend.port}", pool={"tls": {"ca": lab.pki.ca.crt, **tls}}).session().expect(check())
    assert set(names) == {"localhost"}
