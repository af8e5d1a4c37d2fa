"""Cases where two features meet."""

import socket
import threading

import pytest

from backend import DROP, held_until, response
from frames import check, create, info, login, poll
from https_client import HttpsClient, read_to_end
from lab import records, until
from test_https import web_gateway
from test_mirror import mirrored, results
from test_own_writes import source, with_replica
from test_routing import queue_of, three_pools


def test_an_https_resend_of_a_create_that_got_2500_is_not_sent(lab, mode):
    backend = lab.backend(lambda _, command: command.verb == "create" and response(command, 2500))
    gateway = web_gateway(lab, backend, pool={"sessions": mode})
    client, command = HttpsClient(gateway).log_in(), create()
    again = HttpsClient(gateway, cookie=client.cookie)
    assert client.expect(command, 2400).text == again.expect(command, 2400).text
    assert len(backend.seen("create")) == 1


def test_an_https_resend_of_a_refused_change_of_password_is_not_sent(lab):
    backend = lab.backend(lambda _, command: command.verb == "login" and response(command, 2501))
    gateway = web_gateway(lab, backend)
    command = login(new="new-pass-12")
    assert HttpsClient(gateway).expect(command, 2501).text == HttpsClient(gateway).expect(command, 2501).text
    assert len(backend.seen("login")) == 1


def test_an_https_session_outlives_the_connection_on_which_its_login_first_failed(lab):
    backend = lab.backend()
    gateway = web_gateway(lab, backend, filters=["read_only"])
    first, second, command = HttpsClient(gateway), HttpsClient(gateway), login(new="new-pass-12")
    first.expect(command, 2400)
    gateway.reload(filters=[])
    second.expect(command)
    second.expect(check())
    first.connection.sock.shutdown(socket.SHUT_WR)
    read_to_end(first.connection.sock)
    second.expect(create())
    assert len(backend.seen("login")) == 1 and len(backend.seen("create")) == 1


def test_commands_that_wait_in_a_pause_follow_a_reload(lab, mode):
    main, second = lab.backend(), lab.backend()
    pools = [lab.pool(main, sessions=mode), lab.pool(second, name="second", sessions=mode)]
    gateway = lab.gateway(pools=pools, filters=["tag_transactions"])
    client, changer = gateway.session(), gateway.connect()
    gateway.ctl("pause", "main")
    client.send(create(trid="refused"), check("a.example", trid="moved"), check(trid="stays"))
    changer.send(login(new="new-pass-12"))
    until(lambda: sum(row["owed"] for row in gateway.ctl("sessions")) >= 3)
    gateway.reload(filters=["read_only"], routes=[{"suffix": "example", "pool": "second"}])
    gateway.ctl("resume", "main")
    replies = [client.read() for _ in range(3)]
    assert [(reply.trid, reply.code) for reply in replies] == [("refused", 2400), ("moved", 1000), ("stays", 1000)]
    assert changer.read().code == 2400 and not main.passwords
    assert [each.trid for each in main.seen()] == ["stays"] and [each.trid for each in second.seen()] == ["moved"]


def test_a_reload_does_not_charge_a_waiting_command_again(lab):
    backend = lab.backend()
    gateway = lab.gateway(backend, filters=[{"rate_limit": {"match": {"commands": ["create"]}, "limit": 2, "window": "day"}}])
    client = gateway.session()
    gateway.ctl("pause", "main")
    client.send(create(), create(), create())
    until(lambda: gateway.metric("queued_commands") == 2)
    for _ in range(3):
        gateway.reload()
    gateway.ctl("resume", "main")
    assert [client.read().code for _ in range(3)] == [1000, 1000, 2308] and len(backend.seen()) == 2


def test_a_check_is_not_split_for_a_replica(lab):
    gateway = with_replica(lab, on_replica={"read_own_writes": "1s", "max_check_names": 2}, validation={"mode": "well_formed"})
    client, other = gateway.session(), gateway.session("ClientY")
    until(lambda: source(client.expect(check("a.test", "b.test"))) == "replica")
    extension = '<own:check xmlns:own="urn:example:own"/>'
    assert source(client.expect(check("a.test", "b.test", "c.test", extension=extension))) == "primary"
    other.expect(create("b.test"))
    assert source(client.expect(check("a.test", "b.test", extension=extension))) == "primary"


def test_what_a_replica_does_not_implement_goes_to_the_primary(lab):
    codes = {"unknown.test": 2303, "refused.test": 2306, "strange.test": 2103}
    replica = lab.backend(lambda _, command: command.verb == "info" and response(command, codes[command.names[0]]))
    pools = [lab.pool(lab.backend()), lab.pool(replica, name="copy", replica_of="main", read_own_writes="0s")]
    client = lab.gateway(pools=pools, routes=[{"class": "query", "pool": "copy"}]).session()
    assert [client.ask(info(name)).code for name in codes] == [2303, 1000, 1000]


def test_a_new_process_and_a_new_replica_start_with_the_primary(lab):
    gateway = with_replica(lab, on_replica={"read_own_writes": "1h"})
    assert source(gateway.session().expect(info())) == "primary"
    gateway = with_replica(lab, on_replica={"read_own_writes": "0s"})
    client = gateway.session()
    client.expect(create())
    assert source(client.expect(info())) == "replica"
    gateway.settings["pools"][1]["read_own_writes"] = "1h"
    gateway.reload()
    assert source(client.expect(info())) == "primary"


def test_a_session_that_changed_its_password_is_mirrored_under_the_new_one(lab):
    mirror = lab.backend(passwords={"ClientX": "new-pass-12"})
    gateway = mirrored(lab, lab.backend(), mirror, own={"mirror": {"transforms": True}})
    older = gateway.session()
    gateway.session(new="new-pass-12").expect(create())
    older.expect(create())
    assert results(gateway, 2) == {"same": 2} and not mirror.database.wrong_passwords


def test_an_ack_counts_the_messages_of_all_pools(lab, mode):
    gateway, backends = three_pools(lab, mode)
    queue_of(backends[0], ("1", "2030-01-01T00:00:00Z"))
    queue_of(backends[1], *[(str(number), "2030-01-02T00:00:00Z") for number in range(3)])
    client, counts = gateway.session(), []
    while (reply := client.ask(poll())).code == 1301:
        counts.append(client.expect(poll(reply.one("//epp:msgQ/@id"))).valid().one("//epp:msgQ/@count") or "0")
    assert counts == ["3", "2", "1", "0"]


def test_a_poll_waits_only_for_a_paused_pool_that_has_the_registrars_account(lab):
    gateway, backends = three_pools(lab, "dedicated", menus=({}, {"passwords": {"ClientX": "another-pass"}}, {}))
    stranger, customer = gateway.session(), gateway.session("ClientY")
    customer.expect(poll(), 1300)
    gateway.ctl("pause", "example")
    stranger.expect(poll(), 1300)
    customer.send(poll())
    until(lambda: gateway.metric("queued_commands") == 1)
    queue_of(backends[1], ("1", "2030-01-01T00:00:00Z"))
    gateway.ctl("resume", "example")
    assert customer.read().code == 1301


@pytest.mark.parametrize("servers, answer", [(1, DROP), (5, DROP), (2, 2501)], ids=["hang-up", "five hang up", "2501"])
def test_a_stale_password_is_sent_at_most_three_times(lab, mode, servers, answer):
    is_stale, refused = [], []

    def script(_, command):
        if command.verb == "login" and is_stale:
            refused.append(command)
            return answer if answer is DROP else response(command, answer)

    backends = lab.registry(*[script] * servers)
    gateway = lab.gateway(*backends, pool={"sessions": mode, "login_cache": "0s"})
    clients = [gateway.session() for _ in range(4)]
    is_stale.append(True)
    for backend in backends:
        backend.drop_links()
    for client in clients:
        until(lambda: client.ask(check()).code == 2500)
    assert len(refused) == 3
    refused.clear()
    gateway.connect().ask(login())
    assert 1 <= len(refused) <= 3
    is_stale.clear()
    gateway.ctl("unblock", "ClientX")
    client = gateway.session()
    for backend in backends:
        backend.drop_links()
    client.expect(check())


def test_a_registry_that_hangs_up_while_full_for_a_moment_is_served_afterwards(lab):
    backends = lab.registry(None, None, None, when_full=DROP)
    client, database = lab.gateway(*backends).session(), backends[0].database
    database.cap = 0
    for backend in backends:
        backend.drop_links()
    client.send(check())
    until(lambda: database.refused_as_full == 2)
    database.cap = 1
    assert client.read().code == 1000


def test_reloads_cost_waiting_commands_neither_their_order_nor_a_second_intent(lab, mode):
    released = threading.Event()
    backend = lab.backend(held_until(released, "info"))
    audit = {"path": "audit.log", "strict": True}
    gateway = lab.gateway(backend, workers=1, pool={"sessions": mode, "max_in_flight": 1}, filters=["tag_transactions"], audit=audit)
    holder, *clients = [gateway.session() for _ in range(5)]
    holder.send(info())
    until(lambda: backend.seen("info"))
    for number, client in enumerate(reversed(clients)):
        client.send(create(f"n{number}.test"))
        until(lambda: gateway.metric("queued_commands") == number + 1)
    gateway.reload()
    gateway.reload()
    released.set()
    assert [client.read().code for client in clients] == [1000] * 4
    assert [each.names[0] for each in backend.seen("create")] == [f"n{number}.test" for number in range(4)]
    intents = [each["sent_cltrid"] for each in records(lab) if each["type"] == "intent"]
    assert intents == [each.trid for each in backend.seen("create")]


def test_a_split_check_whose_paused_pool_is_removed_follows_the_new_routes(lab):
    pools = [lab.pool(lab.backend()), lab.pool(lab.backend(), name="second")]
    gateway = lab.gateway(pools=pools, routes=[{"suffix": "example", "pool": "second"}])
    client = gateway.session()
    gateway.ctl("pause", "second")
    client.send(check("a.test", "a.example"))
    until(lambda: gateway.metric("queued_commands", pool="second") == 1 and not gateway.metric("backend_in_flight"))
    gateway.reload(pools=pools[:1], routes=[])
    assert [name for name, _ in client.read().availability] == ["a.test", "a.example"]


def test_a_query_that_waits_at_a_replica_goes_to_the_primary_when_that_is_paused(lab):
    released = threading.Event()
    replica = lab.backend(held_until(released, "check"), name="replica")
    own = {"name": "copy", "replica_of": "main", "read_own_writes": "0s", "max_in_flight": 1}
    pools = [lab.pool(lab.backend(name="primary")), lab.pool(replica, **own)]
    gateway = lab.gateway(pools=pools, routes=[{"class": "query", "pool": "copy"}])
    holder, client = gateway.session(), gateway.session()
    client.expect(info())
    holder.send(check())
    until(lambda: replica.seen("check"))
    client.send(info())
    until(lambda: gateway.metric("queued_commands") == 1)
    gateway.ctl("pause", "copy", "1h")
    assert source(client.read()) == "primary"
    released.set()
