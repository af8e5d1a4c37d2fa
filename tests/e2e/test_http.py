"""HTTP backends."""
import base64
import os

import pytest
import yaml

import frames
from backend import greeting, response
from frames import check, create, login, logout
from http_backend import FLAVOURS, settings_of
from lab import ROOT, until
from net_epp import run_full_session


def test_net_epp_runs_a_full_session_over_verified_tls(lab, http, flavour):
    backend = http(flavour, tls=lab.server_tls())
    unused_proxy = f"http://127.0.0.1:{lab.free_port()}"
    environment = {**os.environ, "no_proxy": "", "NO_PROXY": "", "https_proxy": unused_proxy, "all_proxy": unused_proxy}
    gateway = lab.gateway(backend, pool=settings_of(flavour, tls={"ca": lab.pki.ca.crt}), start={"env": environment})
    run_full_session(gateway)
    assert len({id(each) for each in backend.requests}) <= 3, "connections are kept alive"
    gateway.connect().expect(login(password="wrong-pass"), 2200).valid()
    lab.gateway(backend, pool=settings_of(flavour, tls={"ca": lab.pki.ca.crt, "server_name": "other.test"}), ready=False).logged(
        "other.test"
    )


def test_a_create_on_a_connection_that_dies_is_seen_exactly_once(lab, http, flavour):
    def script(request, command):
        request.close_connection = command.verb == "create" or (command.verb == "check" and len(backend.seen("check")) == 1)
        return request.close_connection

    backend = http(flavour, script=script)
    gateway = lab.gateway(backend, pool=settings_of(flavour), workers=1)
    client = gateway.session()
    client.expect(check())
    client.send(create())
    assert client.is_closed() and backend.requests[-1] is backend.requests[-2], "it must have been a reused connection"
    assert (len(backend.seen("check")), len(backend.seen("create")), gateway.metric("unknown_outcomes_total")) == (2, 1, 1)


@pytest.mark.parametrize(
    "status, body",
    [(200, b"<html>Sorry</html>"), (503, None), (302, None), (200, b"x" * 5000)],
    ids=["html", "5xx", "redirect", "huge"],
)
def test_an_error_page_is_never_relayed(lab, http, flavour, status, body):
    def script(request, command):
        if command.names:
            request.respond(status, body or response(command).encode(), [("Location", "/elsewhere")])
        return command.names

    backend = http(flavour, script=script)
    client = lab.gateway(backend, pool=settings_of(flavour, max_reply="4KiB")).session()
    client.expect(check(), 2400).valid()
    client.send(create())
    assert client.is_closed() and len(backend.seen("create")) == 1


def test_nothing_that_a_registrar_sends_adds_a_header_or_a_field(lab, http, flavour):
    backend = http(flavour)
    client = lab.gateway(backend, pool=settings_of(flavour)).session()
    smuggled = '<?x \r\n----BOUNDARY--\r\nContent-Disposition: form-data; name="evil"\r\n\r\n1 ?>'
    command = check(trid="a&#13;&#10;X-Evil: 1/../?").replace("<command>", "<command>" + smuggled)
    assert client.expect(command).trid == "a X-Evil: 1/../?" and backend.seen("check")[0].text == command


def test_a_registrar_that_vanishes_is_logged_out(lab, http, flavour):
    backend = http(flavour)
    lab.gateway(backend, pool=settings_of(flavour)).session().close()
    assert until(lambda: backend.seen("logout"))


def test_a_transform_that_could_not_leave_goes_to_another_backend(lab, http, flavour):
    backends = [http(flavour), http(flavour)]
    gateway = lab.gateway(*backends, pool=settings_of(flavour, health={"interval": "1h"}))
    client = gateway.session()
    used, spare = sorted(backends, key=lambda each: not each.seen("login"))
    used.stop()
    client.expect(create())
    assert (len(used.seen("create")), len(spare.seen("create"))) == (0, 1)


def test_the_token_is_read_again_when_it_changes(lab, http):
    backend = http("nomulus")
    client = lab.gateway(backend, pool=settings_of("nomulus", health={"interval": "1h"})).session()
    backend.token = "second-token"
    (lab.folder / "token").write_text("second-token")
    client.expect(check())
    client.expect(logout(), 1500)
    assert client.is_closed()


def test_throttling_by_the_ee_registry_does_not_end_the_session(lab, http):
    backend = http(
        "epp_proxy",
        script=lambda request, command: command.verb == "check" and not request.respond(200, response(command, 2502).encode()),
    )
    client = lab.gateway(backend, pool=settings_of("epp_proxy")).session()
    client.expect(check(), 2502)
    client.expect(create())
    assert len(backend.seen("login")) == 1


def test_one_session_over_tcp_and_every_http_flavour(lab, http):
    pools = [lab.pool(lab.backend())] + [lab.pool(http(name), name=name, **settings_of(name)) for name in FLAVOURS]
    pools[-1]["sessions"] = "shared"
    gateway = lab.gateway(
        pools=pools,
        routes=[{"suffix": f"zone{n}", "pool": name} for n, name in enumerate(FLAVOURS)],
        audit={"path": "audit.log"},
        filters=["normalise_names"],
    )
    client = gateway.session()
    client.expect(create("A.zone1"))
    names = ["a.zone2", "a.zone1", "taken.test", "a.zone0"]
    assert client.expect(check(*names)).valid().availability == list(zip(names, "1001"))
    client.expect(frames.poll(), 1300)
    assert [gateway.metric("backend_duration_seconds_count", pool=name) > 0 for name in FLAVOURS] == [True] * 3
    until(lambda: "epp_proxy/" in (lab.folder / "audit.log").read_text())


@pytest.mark.parametrize(
    "pool, host",
    [
        ({}, "localhost:{}"),
        ({"tls": {"server_name": "127.0.0.1"}}, "localhost:{}"),
        ({"tls": {}, "http": {"host": "registry.test"}}, "registry.test"),
    ],
)
def test_host_is_the_backend_as_configured_less_its_final_dot(lab, http, pool, host):
    backend = http("epp_proxy", tls=lab.server_tls() if "tls" in pool else None)
    tls = {"tls": {"ca": lab.pki.ca.crt, **pool["tls"]}} if "tls" in pool else {}
    lab.gateway(f"localhost.:{backend.port}", pool=settings_of("epp_proxy", **pool | tls)).session().expect(check())
    assert {each.headers["Host"] for each in backend.requests} == {host.format(backend.port)}


def test_the_ee_example_takes_what_that_registry_takes(lab, http):
    example = yaml.safe_load((ROOT / "config" / "examples" / "backend-epp-proxy.yaml").read_text())
    envelope, clid, password = example["validation"]["envelope"], "c" * 18, "p" * 20

    def script(request, command):
        reply = greeting(envelope=envelope) if command.verb == "hello" else response(command, envelope=envelope)
        request.respond(200, reply.encode())
        return True

    backend = http("epp_proxy", script=script)
    example["pools"][0]["backends"] = [backend.address]
    client = lab.gateway(registrars=[lab.registrar() | {"id": clid}], **example).connect()
    document = base64.encodebytes(bytes(8 * 1024 * 1024)).decode()
    legal = f'<extdata xmlns="urn:example:legal"><legalDocument type="pdf">{document}</legalDocument></extdata>'
    sent = [each.replace(frames.NS["epp"], envelope) for each in (login(clid, password), create(extension=legal))]
    assert [client.ask(each).code for each in sent] == [1000, 1000]
    assert [each.text for each in backend.commands if each.verb != "hello"] == sent
