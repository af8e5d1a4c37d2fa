"""Checks that are split over registries, with each version of the fee extension."""
import functools

import pytest
from lxml import etree

import frames
from backend import check_data, response
from frames import IETF, check, element
from test_routing import three_pools

BY_ENTRY = ("0.5", "0.6", "0.7", "0.8")
NAMES = ["a.example", "bb.test", "ccc.example"]


def fee(version, name, inside):
    return f'<{name} xmlns="urn:ietf:params:xml:ns:fee-{version}">{inside}</{name}>'


def question(version, entries):
    if version in BY_ENTRY:
        return "".join(f"<domain><name>{name}</name><command>{action}</command></domain>" for name, action in entries)
    return "<command>create</command>" if version == "0.11" else '<command name="create"/>'


def answer(version, entries):
    """The price is the length of the name and the action."""

    def entry(name, action):
        price, inside = f"<fee>{len(name + action)}</fee>", element("domain:name", name)
        if version in BY_ENTRY:
            return f'<name>{name}</name><currency>EUR</currency><command>{action}</command><period unit="y">1</period>{price}'
        if version == "0.11":
            return f"<object>{inside}</object><command>{action}</command><currency>EUR</currency>{price}"
        key = f"<object>{inside}</object>" if version == "0.12" else f"<objID>{name}</objID>"
        return f'{key}<command name="{action}">{price}</command>'

    head = "<currency>EUR</currency>" if version in ("0.12", "0.23") else ""
    return head + "".join(f"<cd>{entry(*each)}</cd>" for each in entries)


def registry(version):
    def script(_, command):
        if command.verb != "check" or not command.all("//epp:extension"):
            return None
        listed = [(each[0].text, each[1].text) for each in command.root.iter("{*}domain")]
        entries = listed if version in BY_ENTRY else [(name, "create") for name in command.names]
        return response(command, data=check_data(command.names), extension=fee(version, "chkData", answer(version, entries)))

    return script


@functools.cache
def schema_with(version):
    folder = f"{frames.CORPUS}/schemas"
    imports = {f"{IETF}{name}-1.0": f"ietf/{name}-1.0.xsd" for name in ("eppcom", "epp", "host", "domain")}
    imports[f"{IETF}fee-{version}"] = f"more/fee-{version}.xsd"
    markup = "".join(f'<import namespace="{uri}" schemaLocation="{folder}/{path}"/>' for uri, path in imports.items())
    return etree.XMLSchema(etree.fromstring(f'<schema xmlns="http://www.w3.org/2001/XMLSchema">{markup}</schema>'))


def prices(reply):
    return [int(each) for each in reply.all("//*[local-name()='fee']")]


@pytest.mark.parametrize("version", [*BY_ENTRY, "0.11", "0.12", "0.23"])
def test_draft_versions_of_fee_are_split_and_merged(lab, version):
    offer = {"extensions": [f"urn:ietf:params:xml:ns:fee-{version}"]}
    gateway, backends = three_pools(lab, "dedicated", registry(version), (offer, offer, {}))
    entries = [(name, "create") for name in NAMES]
    command = check(*NAMES, "d.invalid", extension=fee(version, "check", question(version, [*entries, ("d.invalid", "create")])))
    reply = gateway.session(**offer).expect(command)
    assert [name for name, _ in reply.availability] == [*NAMES, "d.invalid"] and prices(reply) == [15, 13, 17]
    assert "example" not in backends[0].seen()[0].text and not backends[2].seen()[0].all("//epp:extension")
    for frame in [reply, *(each.seen()[0] for each in backends)] if frames.CORPUS else []:
        schema_with(version).assertValid(frame.root)


def test_entries_follow_their_own_names(lab):
    offer = {"extensions": ["urn:ietf:params:xml:ns:fee-0.7"]}
    gateway, backends = three_pools(lab, "dedicated", registry("0.7"), (offer,) * 3)
    client = gateway.session(**offer)
    entries = [("A.example", "renew"), ("other.test", "create"), ("a.example", "transfer")]
    reply = client.expect(check("b.test", "a.example", "c.invalid", extension=fee("0.7", "check", question("0.7", entries))))
    assert prices(reply) == [14, 16, 17] and not backends[2].seen()[0].all("//epp:extension")
    client.expect(check("b.test", "a.example", extension=fee("0.7", "check", question("0.7", [("c.invalid", "create")]))), 2306)


def test_entries_that_a_registry_adds_are_kept(lab):
    def script(_, command):
        return response(command, data=check_data([*command.names, "taken-variant.test"])) if command.verb == "check" else None

    gateway, _ = three_pools(lab, "dedicated", script)
    reply = gateway.session().expect(check("a.example", "b.test")).valid()
    assert reply.availability == [("a.example", "1"), ("b.test", "1"), ("taken-variant.test", "0")]


@pytest.mark.parametrize("names", [("a.test", "a.example"), ("a.example", "a.test")])
def test_different_phases_merge_in_neither_order(lab, names):
    def script(_, command):
        if command.verb != "check":
            return None
        phase = '<launch:phase name="landrush">' if command.names == ["a.test"] else "<launch:phase>"
        entry = f'<launch:cd><launch:name exists="0">{command.names[0]}</launch:name></launch:cd>'
        return response(command, extension=element("launch:chkData", f"{phase}claims</launch:phase>{entry}"))

    gateway, _ = three_pools(lab, "dedicated", script)
    assert "phases" in gateway.session().expect(check(*names, extension=element("launch:check")), 2306).reason
