"""Filters and masks see a frame as the registry does."""
import pytest

import frames
from backend import response
from frames import NS, check, create, element, info, on
from lab import records, until
from test_filters import PERIOD, through
from test_mappings import idn_create

UNHANDLED = "urn:ietf:params:xml:ns:epp:unhandled-namespaces-1.0"
KEY = (
    "<secDNS:dsData><secDNS:keyTag>1</secDNS:keyTag><secDNS:alg>8</secDNS:alg>"
    "<secDNS:digestType>2</secDNS:digestType><secDNS:digest>AB</secDNS:digest></secDNS:dsData>"
)


def refusing(path, value=None, **match):
    return {"rule": {"match": {"element": {"path": path, **({"value": value} if value else {})}, **match}, "reject": {}}}


def period(years):
    return f'<~period unit="y">{years}</~period>'


def test_a_rule_matches_values_and_still_matches_spellings(lab):
    gateway, backend = through(
        lab,
        refusing("domain:period", "[6-9]|[1-9][0-9]|02"),
        refusing("host:addr/@ip", "v4"),
        refusing("domain:hostObj", r"ns\.bad\.test|.*UPPER.*"),
        refusing("secDNS:all", "true"),
        refusing("contact:cc", "KP"),
        validation={"mode": "well_formed"},
    )
    client = gateway.session()
    remove_all = element("secDNS:update", "<secDNS:rem><secDNS:all>1</secDNS:all></secDNS:rem>")
    for command in (
        create(more=period("09")),
        create(more=period("+9")),
        create(more=period("02")),
        frames.create_contact(details=frames.postal(country="kp")),
        on("host", "create", "<~name>ns.a.test</~name><~addr>192.0.2.1</~addr>"),
        create(more="<~ns><~hostObj>NS.Bad.test.</~hostObj></~ns>"),
        create(more="<~ns><~hostObj>UPPER.test</~hostObj></~ns>"),
        on("domain", "update", "<~name>a.test</~name>", extension=remove_all),
    ):
        client.expect(command, 2306)
    assert not backend.seen()
    client.expect(create(more=period("2") + "<~ns><~hostObj>upper.test</~hostObj></~ns>"))


def test_a_domain_inside_an_idn_create_is_a_domain(lab):
    gateway, backend = through(
        lab,
        {"rule": {"match": {"objects": "domain", "name_pattern": r"bank\..*"}, "reject": {}}},
        refusing("/epp/command/create/domain:create/domain:name", r"shop\..*"),
        "enum",
    )
    client = gateway.session()
    assert [client.ask(idn_create(name)).code for name in ("bank.test", "shop.test", "x.1.e164.arpa")] == [2306, 2306, 2005]
    assert not backend.seen()
    client.expect(idn_create("fine.test"))


@pytest.mark.parametrize("order", [1, -1], ids=["refusal first", "edit first"])
def test_what_leaves_has_passed_every_refusing_filter(lab, order):
    (lab.folder / "reserved.txt").write_text("bank.example\n")
    filters = [
        {"reserved_names": {"file": "reserved.txt"}},
        refusing("domain:period", "9"),
        {"rate_limit": {"match": {"element": {"path": "domain:period", "value": "3"}}, "limit": 1, "window": "day"}},
        "normalise_names",
        {"rule": {"match": {"suffixes": "long.test"}, "insert": {"after": "domain:name", "xml": period(9).replace("~", "domain:")}}},
        {"rule": {"match": {"suffixes": "mid.test"}, "insert": {"after": "domain:name", "xml": period(3).replace("~", "domain:")}}},
    ]
    gateway, backend = through(lab, *filters[::order])
    client = gateway.session()
    names = ("bank.example..", "BANK.example。.", "a.long.test", "A.mid.test", "b.mid.test")
    assert [client.ask(create(name)).code for name in names] == [2306, 2306, 2306, 1000, 2308]
    assert [each.names for each in backend.seen()] == [["a.mid.test"]]


def test_a_rule_can_keep_to_what_the_client_sent_and_wrote(lab):
    own_period, capitals = refusing("domain:period"), refusing("domain:name", "[a-z.]+", commands="create")
    own_period["rule"]["as_sent"] = True
    capitals["rule"]["match"]["element"] |= {"present": False, "as_written": True}
    gateway, backend = through(lab, own_period, capitals, {"rule": PERIOD})
    client = gateway.session()
    assert [client.ask(each).code for each in (create(more=period(1)), create("A.test"), create())] == [2306, 2306, 1000]
    assert [each.named("period") for each in backend.seen()] == ["2"]


def test_removing_the_last_child_removes_a_wrapper_that_needs_one(lab):
    def script(_, command):
        return response(command, extension=element("secDNS:infData", KEY)) if command.verb == "info" else None

    gateway, backend = through(
        lab, {"rule": {"remove": ["secDNS:create", "domain:hostObj"]}}, {"rule": {"at": "reply", "remove": "secDNS:dsData"}}, script=script
    )
    client = gateway.session()
    client.expect(create(more="<~ns><~hostObj>ns.a.test</~hostObj></~ns>", extension=element("secDNS:create", KEY)))
    assert backend.seen()[0].valid().all("//epp:extension | //domain:ns") == []
    assert client.expect(info()).valid().all("//epp:extension") == []


def test_unhandled_namespaces_goes_by_the_clients_own_login_and_is_announced(lab):
    def script(_, command):
        return response(command, extension=element("secDNS:infData", KEY)) if command.verb == "info" else None

    added = {"add_extension": {"match": {"commands": "create"}, "xml": f"<secDNS:create>{KEY}</secDNS:create>"}}
    gateway, backend = through(lab, added, "unhandled_namespaces", script=script)
    client = gateway.session(extensions=[UNHANDLED])
    assert UNHANDLED in client.greeting.valid().all("//epp:extURI")
    assert backend.seen("login")[0].all("//epp:extURI") == [NS["secDNS"]] and "dropped" not in gateway.log
    assert client.expect(info()).valid().all("//epp:extValue//secDNS:keyTag") == ["1"]
    assert gateway.session(extensions=[NS["secDNS"]]).expect(info()).all("//epp:extension//secDNS:keyTag") == ["1"]
    gateway.reload(filters=[])
    until(lambda: UNHANDLED not in gateway.connect().greeting.text)


def audited(lab, *commands, script=None, validation=None, **audit):
    gateway = lab.gateway(lab.backend(script), audit={"path": "audit.log", "frames": True, **audit}, validation=validation or {})
    client = gateway.session()
    for command in commands:
        client.expect(command)
    until(lambda: len(records(lab)) > len(commands))
    return (lab.folder / "audit.log").read_text()


OWN = '<own xmlns="urn:example:own-1.0" kind="secret-1"><token>secret-2</token><colour shade="secret-3">green</colour></own>'
OWN_SCHEMA = (
    '<schema xmlns="http://www.w3.org/2001/XMLSchema" targetNamespace="urn:example:own-1.0" elementFormDefault="qualified">'
    '<element name="own"/></schema>'
)


@pytest.mark.parametrize("personal_data", [False, True])
def test_masking_shows_only_what_a_grammar_knows(lab, personal_data):
    def script(_, command):
        data = "<domain:name hint='secret-4'>shown.test</domain:name><domain:authkey>secret-5</domain:authkey>"
        data += "<domain:crDate>secret-6</domain:crDate>"
        return response(command, data=element("domain:infData", data), extension=OWN) if command.verb == "info" else None

    (lab.folder / "schemas").mkdir()
    (lab.folder / "schemas" / "own.xsd").write_text(OWN_SCHEMA)
    misplaced = on("domain", "update", "<~name>a.test</~name><~chg><~name>secret-7</~name></~chg>")
    validation = {"mode": "well_formed", "schemas": "schemas"}
    log = audited(lab, info(extension=OWN), misplaced, script=script, validation=validation, personal_data=personal_data)
    assert "secret-" not in log and "green" not in log and "shown.test" in log and "authkey" in log


def test_an_operator_can_name_more_to_show_but_no_known_secret(lab):
    paths = ["own:colour", "own:own/@kind", "contact:cc", "domain:authInfo"]
    log = audited(lab, create(extension=OWN), frames.create_contact(), show=paths, namespaces={"own": "urn:example:own-1.0"})
    assert [each in log for each in ("green", "secret-1", ">NL<", "secret-2", "Utrecht", "auth-info-1")] == [True] * 3 + [False] * 3


def test_a_number_is_masked_wherever_it_stands_in_a_name(lab):
    mistyped = check("９。８。７。６。4.4.e164.arpa", "44.98.76.E164.arpa")
    log = audited(lab, on("host", "info", "<~name>ns1.9.8.7.6.4.4.e164.arpa</~name>"), mistyped)
    assert "ns1.***.e164.arpa" in log and "9.8.7" not in log and "98.76" not in log and "８" not in log and "\\uff18" not in log
