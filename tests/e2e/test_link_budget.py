"""Registries that cap a registrar's sessions."""
import pytest

from backend import DROP, taking
from frames import check, create, login, logout
from lab import in_threads, until

BUSY = {"sessions": "shared", "login_cache": "0s"}


def keep_busy(clients, rounds=20):
    in_threads(lambda client: [client.expect(create()) for _ in range(rounds)], clients)


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("told_by", ["session cap", "max_links"])
def test_a_known_cap_is_never_exceeded_and_every_login_finds_a_place(lab, workers, told_by):
    servers = lab.registry(*[taking(0.01, "create")] * 2, cap=4)
    pool, registrar = ({"max_links": 4}, {}) if told_by == "max_links" else ({}, {"max_sessions": 4})
    gateway = lab.gateway(*servers, workers=workers, pool={**BUSY, **pool}, registrars=[lab.registrar(**registrar)])
    clients = []
    for _ in range(4):
        clients.append(gateway.session())
        keep_busy(clients)
    assert (servers[0].database.most_sessions, servers[0].database.refused_as_full) == (4, 0)


@pytest.mark.parametrize("when_full", [2502, 2501, DROP], ids=["2502", "2501", "hang-up"])
def test_a_cap_is_learned_from_the_registry(lab, when_full):
    servers = lab.registry(*[taking(0.01, "create")] * 2, cap=4, when_full=when_full)
    gateway = lab.gateway(*servers, workers=3, pool=BUSY)
    clients = []
    for _ in range(8):
        clients.append(gateway.session())
        keep_busy(clients)
    assert 0 < servers[0].database.refused_as_full <= 24


@pytest.mark.parametrize("when_full", [2502, DROP], ids=["2502", "hang-up"])
def test_sessions_share_the_link_that_an_outsider_leaves_them(lab, mode, when_full):
    (server,) = lab.registry(None, cap=2, when_full=when_full)
    gateway = lab.gateway(server, pool={"sessions": mode})
    clients = [gateway.session(), gateway.session()]
    server.database.cap = 1
    server.sessions()[0].drop()
    until(lambda: gateway.metric("backend_links") == 1)
    keep_busy(clients, 5)


def test_links_go_to_whoever_starves(lab, mode):
    (server,) = lab.registry(None, cap=2)
    gateway = lab.gateway(server, workers=4, pool={"sessions": mode, "max_links": 2})
    keep_busy([gateway.session() for _ in range(4)])
    assert (server.database.refused_as_full, len(server.seen("create"))) == (0, 80)


def test_a_login_waits_for_a_link_that_is_working_off_a_long_queue(lab):
    (server,) = lab.registry(taking(0.6, "create"), cap=1)
    gateway = lab.gateway(server, pool={"max_links": 1, "pipeline": 32, "timeout": "10s", "queue_timeout": "1s"})
    busy = gateway.session()
    busy.send(*[create() for _ in range(4)])
    until(server.seen)
    gateway.session().expect(check())
    assert [busy.read().code for _ in range(4)] == [1000] * 4 and server.database.refused_as_full == 0


def test_one_dedicated_session_too_many_gets_the_registrys_answer_and_harms_no_other(lab):
    (server,) = lab.registry(None, cap=2)
    gateway = lab.gateway(server)
    clients = [gateway.session(), gateway.session()]
    for _ in range(2):
        assert gateway.connect().expect(login(), 2502).named("msg") == "Scripted"
    keep_busy(clients)
    assert not server.seen("logout")
    clients[0].expect(logout(), 1500)
    gateway.session().expect(check())


def test_a_reload_lowers_the_budget(lab, mode):
    (server,) = lab.registry(None)
    gateway = lab.gateway(server, workers=3, pool={"sessions": mode})
    clients = [gateway.session() for _ in range(3)]
    assert len(server.sessions()) == 3
    gateway.reload(pools=[lab.pool(server, sessions=mode, max_links=1)])
    until(lambda: len(server.sessions()) == 1)
    server.database.most_sessions = 0
    keep_busy(clients, 3)
    assert server.database.most_sessions == 1


def test_registrars_that_are_mapped_to_one_account_add_up_their_caps(lab):
    (lab.folder / "secret").write_text("shared-pass")
    second = lab.backend(passwords={"Shared": "shared-pass"})
    mapped = {"credentials": {"second": {"id": "Shared", "password_file": "secret"}}}
    gateway = lab.gateway(
        pools=[lab.pool(lab.backend()), lab.pool(second, name="second")],
        routes=[{"suffix": "example", "pool": "second"}],
        registrars=[lab.registrar(max_sessions=2, **mapped), lab.registrar("ClientY", max_sessions=1, **mapped)],
    )
    for client in [gateway.session(clid) for clid in ("ClientX", "ClientX", "ClientY")]:
        client.expect(check("a.example"))
    assert len(second.sessions()) == 3 and not second.seen("logout")
