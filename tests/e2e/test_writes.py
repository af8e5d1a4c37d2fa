"""A turn's writes leave together, with and without io_uring, and each socket gets its own bytes once and in order."""
import hashlib
import ssl

import pytest

import frames
from backend import DROP, response
from frames import info
from lab import WITHOUT_IO_URING, until


@pytest.fixture(params=[[], WITHOUT_IO_URING], ids=["as it comes", "without io_uring"])
def start(request):
    return {"wrapper": request.param}


def padding(trid, size):
    return "<!--" + hashlib.shake_128(trid.encode()).hexdigest(size // 2) + "-->"


def test_more_sessions_than_a_batch_get_their_own_replies_though_some_sockets_fill_or_die(lab, start):
    def size_of(trid):
        return 3_000_000 if trid.startswith("large") else 100

    backend = lab.backend(lambda _, asked: asked.verb == "info" and response(asked) + padding(asked.trid, size_of(asked.trid)))
    gateway = lab.gateway(backend, workers=1, pool={"sessions": "shared", "pipeline": 512, "timeout": "30s"}, start=start)
    assert not start["wrapper"] or "io_uring is not available" in gateway.log
    clients = {f"{'large' if number % 30 == 0 else 'small'}-{number}": gateway.session() for number in range(90)}
    gateway.ctl("pause", "main")
    for name, client in clients.items():
        client.send(*[info(trid=f"{name}-{step}") for step in range(3)])
    until(lambda: gateway.metric("queued_commands") == 270)
    for name in ("large-30", "small-31"):
        clients.pop(name).close()
    gateway.ctl("resume", "main")
    for name, client in reversed(clients.items()):
        for trid in (f"{name}-{step}" for step in range(3)):
            reply = client.read()
            assert reply.trid == trid and reply.text.endswith(padding(trid, size_of(trid)))
        client.expect(frames.logout(), 1500)
        assert client.is_closed()
    seen = [each.trid for each in backend.seen()]
    assert len(seen) == len(set(seen))


def test_a_backend_that_writes_all_before_it_reads_on_gets_every_command(lab, start):
    backend = lab.backend(
        lambda _, asked: asked.verb == "info" and response(asked) + padding(asked.trid, 900_000), tls=lab.server_tls()
    )
    pool = {"sessions": "shared", "links": 1, "pipeline": 32, "timeout": "30s", "tls": {"ca": lab.pki.ca.crt}}
    gateway = lab.gateway(backend, workers=1, pool=pool, start=start)
    clients = [gateway.session() for _ in range(16)]
    commands = [info(trid=f"bulk-{number}") + padding(str(number), 900_000) for number in range(16)]
    gateway.ctl("pause", "main")
    for client, command in zip(clients, commands):
        client.send(command)
    until(lambda: gateway.metric("queued_commands") == 16)
    gateway.ctl("resume", "main")
    assert [client.read().code for client in clients] == [1000] * 16
    assert sorted(each.text for each in backend.seen()) == sorted(commands)


def test_a_link_ends_with_close_notify(lab):
    endings = []

    def script(link, command):
        if command.verb != "logout":
            return None
        link.send(response(command, 1500))
        link.socket.suppress_ragged_eofs = False
        endings.append(link.socket.recv(1))
        return DROP

    context = lab.server_tls()
    context.options &= ~ssl.OP_IGNORE_UNEXPECTED_EOF
    lab.gateway(lab.backend(script, tls=context), pool={"tls": {"ca": lab.pki.ca.crt}}).session().close()
    assert until(lambda: endings) == [b""]
