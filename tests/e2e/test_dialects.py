"""Registries that speak EPP in a way of their own."""
import re

import pytest

import frames
from backend import response
from frames import NS, check, command, element, login
from lab import records, until

OWN_ENVELOPE = "https://registry.example/epp-1.0"
BALANCE = command("<check><balance/></check>", trid="")
AUTORENEW = command("<renew>" + element("domain:autorenew", "<domain:name>a.test</domain:name>") + "</renew>", trid="")


def protocol_extension(inside):
    return f'<epp xmlns="{NS["epp"]}"><extension><command xmlns="urn:example:own-1.0">{inside}</command></extension></epp>'


def accept_repeated_trids(backend):
    backend.database.is_new = lambda _: True
    return backend


@pytest.mark.parametrize("layout", ["<withdraw/>{}", "<outer><withdraw/>{}</outer>", "<undo><clTRID>older</clTRID></undo>{}"])
def test_a_command_inside_a_protocol_extension_may_reuse_a_cltrid(lab, mode, layout):
    def script(_, asked):
        return response(frames.Frame(check(trid="again").encode())) if asked.verb == "extension" else None

    backend = accept_repeated_trids(lab.backend(script))
    gateway = lab.gateway(backend, pool={"sessions": mode}, audit={"path": "audit.log"})
    client, withdrawal = gateway.session(), protocol_extension(layout.format("<clTRID>again</clTRID>"))
    assert [client.expect(each).trid for each in (check(trid="again"), withdrawal, withdrawal, check(trid="again"))] == ["again"] * 4
    assert [each.text for each in backend.seen("extension")] == [withdrawal] * 2 and len(backend.seen("login")) == 1
    until(lambda: [each["cltrid"] for each in records(lab) if each["command"] == "extension"] == ["again"] * 2)
    assert gateway.connect().expect(withdrawal, 2002).valid().trid == "again"


@pytest.mark.parametrize("validation", [{"mode": "well_formed"}, {"shadow": True}])
def test_a_word_of_the_registrys_own_passes_as_a_transform_where_grammars_are_not_enforced(lab, validation):
    backend = lab.backend()
    gateway = lab.gateway(backend, validation=validation, pool={"max_check_names": 1}, audit={"path": "audit.log"})
    client = gateway.session()
    client.expect(BALANCE)
    client.expect(AUTORENEW)
    until(lambda: [each["class"] for each in records(lab)] == ["session", "transform", "transform"])
    for verb in ("delete", "Delete", "login", "hello"):
        client.expect(AUTORENEW.replace("autorenew", verb), 2001)
    client.expect(check("a.test", "b.test").replace("domain:check", "domain:reserve"), 2306)
    gateway.reload(filters=["read_only"])
    assert client.ask(BALANCE).code >= 2000
    assert [each.text for each in backend.seen()] == [BALANCE, AUTORENEW]


def test_grammars_refuse_a_word_that_they_lack(lab):
    backend = lab.backend()
    client = lab.gateway(backend).session()
    assert [client.ask(each).valid().code for each in (BALANCE, AUTORENEW)] == [2001, 2001] and not backend.seen()


def test_a_registry_that_refuses_our_envelope_is_down_until_the_key_names_its_own(lab):
    def script(_, asked):
        return None if OWN_ENVELOPE in asked.text else response(asked, 2001, envelope=OWN_ENVELOPE)

    gateway = lab.gateway(lab.backend(script, envelope=OWN_ENVELOPE), pool={"health": {"interval": "100ms"}}, ready=False)
    gateway.logged(f"down: .*{OWN_ENVELOPE}.*validation.envelope")
    assert gateway.get("/readyz")[0] == 503 and "validation.envelope" in gateway.ctl("backends")[0]["reason"]
    gateway.reload(validation={"envelope": OWN_ENVELOPE})
    until(lambda: gateway.get("/readyz")[0] == 200)
    gateway.connect().expect(login().replace(NS["epp"], OWN_ENVELOPE))


@pytest.mark.parametrize("envelope", [OWN_ENVELOPE, ""])
def test_a_registry_that_greets_in_another_envelope_but_takes_ours_gets_one_warning(lab, envelope):
    backend = lab.backend(envelope=envelope)
    gateway = lab.gateway(backend, pool={"health": {"interval": "20ms"}})
    gateway.session().expect(check())
    until(lambda: len(backend.seen("hello")) > 5)
    assert len(re.findall("warning.*validation.envelope", gateway.log)) == 1


def test_a_uri_that_is_dropped_from_logins_is_logged_once(lab, mode):
    backend = lab.backend(extensions=[NS["rgp"], NS["launch"]])
    gateway = lab.gateway(backend, pool={"sessions": mode}, greeting={"hide": [NS["launch"]]})
    for clid in ("ClientX", "ClientX", "ClientY"):
        gateway.session(clid, extensions=[NS["rgp"], NS["secDNS"], NS["launch"]])
    gateway.session(extensions=["urn:example:last"])
    gateway.logged("urn:example:last")
    assert re.findall(r"pool main: ClientX asks for (urn:ietf\S+), .* (greeting lacks|greeting.hide)", gateway.log) == [
        (NS["launch"], "greeting.hide"),
        (NS["secDNS"], "greeting lacks"),
    ]
    assert "ClientY asks" not in gateway.log and backend.seen("login")[0].all("//epp:extURI") == [NS["rgp"]]
