"""Rules and the ready-made filters."""
import pytest

import frames
from backend import response
from frames import NS, check, create, create_contact, element, info, on, poll, postal
from lab import eppgate

PERIOD = {
    "match": {"commands": "create", "objects": "domain", "element": {"path": "domain:period", "present": False}},
    "insert": {"after": "domain:name", "xml": '<domain:period unit="y">2</domain:period>'},
}


def through(lab, *filters, script=None, **settings):
    backend = lab.backend(script, extensions=[NS["namestoreExt"], NS["secDNS"], NS["rgp"]])
    return lab.gateway(backend, filters=list(filters), **settings), backend


def test_a_rule_rejects_by_what_the_registry_would_see(lab):
    gateway, backend = through(
        lab,
        {
            "rule": {
                "match": {"registrars": "ClientX", "element": {"path": "domain:period", "value": r"\d\d"}},
                "reject": {"code": 2306, "reason": "At most 9 years & no more"},
            }
        },
        {"rule": {"match": {"name_pattern": r"bank.*\.test", "extensions": "secDNS"}, "reject": {}, "shadow": True}},
    )
    client = gateway.session()
    assert (
        client.expect(create(more='<~period unit="y">1<!---->&#48;</~period>'), 2306).valid().reason
        == "At most 9 years & no more"
    )
    assert not backend.seen()
    gateway.session("ClientY").expect(create(more='<~period unit="y">10</~period>'))
    client.expect(on("domain", "update", "<~name>BANK1.test</~name>", extension=element("secDNS:update")))
    assert gateway.metric("filter_hits_total", filter="rule_2", shadow="true") == 1


def test_a_rule_edits_commands_and_replies(lab):
    data = element(
        "domain:creData",
        "<domain:name>a.test</domain:name><domain:crDate>2030-01-01T00:00:00Z</domain:crDate>"
        "<domain:exDate>2031-01-01T00:00:00Z</domain:exDate>",
    )
    gateway, backend = through(
        lab,
        {"rule": PERIOD},
        {"rule": {"at": "reply", "remove": "domain:exDate", "set": {"path": "result/msg", "value": "<{name}>"}}},
        script=lambda _, asked: response(asked, data=data) if asked.verb == "create" else None,
    )
    reply = gateway.session().expect(sent := create()).valid()
    assert backend.seen()[0].valid().text == sent.replace(
        "</domain:name>", "</domain:name>" + element("domain:period", "2", ' unit="y"')
    )
    assert reply.named("msg") == "<a.test>" and not reply.named("exDate")


def test_a_signed_mark_keeps_its_bytes(lab):
    mark = (
        "<s:signedMark xmlns:s='urn:ietf:params:xml:ns:signedMark-1.0' id = 'a'>\r\n "
        "<domain:name xmlns:domain='%s'>A.TEST</domain:name></s:signedMark>"
    )
    gateway, backend = through(
        lab,
        {"rule": {"set": {"path": "domain:name", "value": "b.test"}}},
        "normalise_names",
        "tag_transactions",
        validation={"mode": "well_formed"},
    )
    gateway.session().expect(create(extension=element("launch:create", mark % NS["domain"])))
    assert backend.seen()[0].names == ["b.test"] and mark % NS["domain"] in backend.seen()[0].text


def test_a_rule_that_cannot_be_applied_refuses_but_never_fails_a_sent_transform(lab):
    gateway, backend = through(
        lab,
        {"rule": {"match": {"commands": "delete"}, "remove": "domain:name"}},
        {"rule": {"at": "reply", "match": {"objects": "domain"}, "remove": "domain:authInfo"}},
        script=lambda _, asked: response(asked, 1001, "<private & broken>", svtrid="kept") if asked.names else None,
    )
    client = gateway.session()
    assert (
        "needs domain:name" in client.expect(on("domain", "delete", "<~name>a.test</~name>"), 2306).reason and not backend.seen()
    )
    assert "private" not in client.expect(info(), 2400).text
    reply = client.expect(create(trid="mine"), 1001).valid()
    assert (reply.trid, reply.named("svTRID")) == ("mine", "kept") and "private" not in reply.text


def test_names_are_normalised_and_given_back_as_spelled(lab):
    gateway, backend = through(lab, "normalise_names")
    client = gateway.session()
    names = ["Bücher.TEST.", "xn--bcher-kva.test", "plain.test"]
    assert [name for name, _ in client.expect(check(*names)).valid().availability] == names
    client.expect(create("a.test", "<~ns><~hostObj>NS.Bücher.test</~hostObj></~ns>"))
    assert (
        backend.seen()[0].names == [names[1]] * 2 + ["plain.test"]
        and backend.seen()[1].named("hostObj") == "ns.xn--bcher-kva.test"
    )
    client.expect(create("☃.test"), 2005)


def test_an_extension_is_added_by_suffix(lab):
    gateway, backend = through(lab, {"add_extension": {"match": {"suffixes": "com"}, "sub_product": "dotCOM"}})
    client = gateway.session()
    for command in (
        check("a.com"),
        on("domain", "update", "<~name>a.com</~name>", extension=element("secDNS:update")),
        check("a.test"),
    ):
        client.expect(command)
    assert [each.one("//epp:command/epp:extension/*/namestoreExt:subProduct") for each in backend.seen()] == [
        "dotCOM",
        "dotCOM",
        None,
    ]
    assert backend.seen("login")[0].valid().all("//epp:extURI") == [NS["namestoreExt"]]
    client.expect(check("a.com", "a.test"), 2306)


def test_transaction_ids_are_tagged_and_restored_even_in_later_messages(lab):
    def script(_, asked):
        if asked.verb == "poll":
            earlier = backend.seen("create")[0].trid.replace("&", "&amp;")
            return response(
                asked,
                1301,
                queue='<msgQ count="1" id="1"/>',
                data=element(
                    "domain:panData",
                    f'<domain:name paResult="1">a.test</domain:name><domain:paTRID><clTRID>{earlier}</clTRID>'
                    "<svTRID>abc</svTRID></domain:paTRID><domain:paDate>2030-01-01T00:00:00Z</domain:paDate>",
                ),
            )

    gateway, backend = through(lab, {"tag_transactions": {"tag": "gw1"}}, script=script)
    client = gateway.session()
    for trid in ("a&amp;b", "x" * 57, "x" * 64, ""):
        assert client.expect(create(trid=trid)).valid().trid == (trid.replace("&amp;", "&") or None)
    sent = [each.valid().trid for each in backend.seen()]
    assert (
        [each.startswith("gw1.") for each in sent] == [True, True, False, True]
        and sent[0].endswith("~a&b")
        and len(sent[1]) == 64
    )
    for trid in ("mine", "y" * 64):
        reply = gateway.session().expect(poll(trid=trid), 1301).valid()
        assert (reply.one("//domain:paTRID/epp:clTRID"), reply.trid) == ("a&b", trid)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_reserved_names(lab, encoding):
    (lab.folder / "reserved").write_bytes('# names\r\n\r\n  NIC \r\n"Bücher.test."\r\ntaken.test # a note'.encode(encoding))
    gateway, backend = through(lab, {"reserved_names": {"file": "reserved"}})
    client = gateway.session()
    reply = client.expect(check("nic.example", "free.test", "xn--bcher-kva.test", "bücher.example")).valid()
    assert [flag for _, flag in reply.availability] == ["0", "true", "0", "true"] and reply.all("//domain:reason") == [
        "Reserved"
    ] * 2
    client.expect(create("Nic.test"), 2306)
    assert not backend.seen("create")
    (lab.folder / "reserved").write_text("a.test\nb.test;c.test\n")
    assert "reserved:2:1: 'b.test;c.test' is not" in eppgate("check", "-c", gateway.file).stderr


def test_data_in_unhandled_namespaces_moves_to_the_result(lab):
    def script(_, asked):
        if asked.verb == "poll":
            return response(
                asked,
                1301,
                queue='<msgQ count="1" id="1"/>',
                extension='<g:infData><g:rgpStatus s="addPeriod"/></g:infData>',
                data=element("host:creData", "<host:name>a.test</host:name><host:crDate>2030-01-01T00:00:00Z</host:crDate>"),
            ).replace("<extension>", f'<extension xmlns:g="{NS["rgp"]}">')

    gateway, _ = through(lab, "unhandled_namespaces", script=script)
    reply = gateway.session().expect(poll(), 1301).valid()
    assert (
        reply.all("//epp:extValue/epp:value/rgp:infData/*/@s") == ["addPeriod"]
        and reply.reason == NS["rgp"] + " not in login services"
    )
    assert reply.all("//epp:resData/host:creData") and not reply.all("//epp:extension")
    assert gateway.session(extensions=[NS["rgp"]]).expect(poll(), 1301).reason is None


def test_a_pool_can_be_read_only(lab):
    second = lab.backend()
    gateway = lab.gateway(
        pools=[lab.pool(lab.backend()), lab.pool(second, name="second")],
        routes=[{"suffix": "example", "pool": "second"}],
        filters=[{"read_only": {"match": {"pools": "second"}}}],
    )
    client = gateway.session()
    assert [
        client.ask(each).code for each in (check("a.example"), create("a.example"), poll("second~1"), create(), poll("1"))
    ] == [1000, 2400, 2400, 1000, 1000]
    assert [(each.verb, each.one("//@op") or "") for each in second.seen()] == [("check", ""), ("poll", "req")]


def update_contact(inside, **options):
    return on("contact", "update", "<~id>holder-1</~id>" + inside, **options)


def test_the_contact_filter(lab):
    gateway, backend = through(lab, {"contact": {"extra_countries": ["XK"]}})
    client = gateway.session()
    cases = [
        (
            create_contact(
                details=postal() + postal("loc", "Zoë", "XK") + "<~voice>+31.301234567</~voice>", email='"a b"@a.test'
            ),
            1000,
        ),
        (create_contact(details=postal(name="Zo&#235;")), 2005),
        (create_contact(details=postal() * 2), 2306),
        (create_contact(details=postal(country="UK")), 2004),
        (create_contact(details=postal() + "<~fax>+0.1</~fax>"), 2005),
        *[(create_contact(email=each), 2005) for each in ("nobody", "a..b@a.test", "a@b..test", "é@a.test")],
        (update_contact('<~add><~status s="clientDeleteProhibited"/></~add>'), 1000),
        (update_contact('<~rem><~status s="ok"/></~rem>'), 2306),
        (update_contact("<~chg/>"), 2003),
        (update_contact("", extension='<x:y xmlns:x="urn:example:x"/>'), 1000),
        (update_contact("<~chg><~fax/></~chg>"), 1000),
    ]
    assert [client.ask(command).code for command, _ in cases] == [code for _, code in cases]
    assert len(backend.seen()) == 4


def naptr(flags="u", service="E2U+sip", regex="!^.*$!sip:a@b.test!", replacement=""):
    fields = zip(("order", "pref", "flags", "svc", "regex", "repl"), (10, 100, flags, service, regex, replacement))
    return "<e164:naptr>" + "".join(f"<e164:{name}>{value}</e164:{name}>" for name, value in fields if value) + "</e164:naptr>"


def test_the_enum_filter(lab):
    gateway, _ = through(lab, {"enum": {"apex": ["e164.arpa", "enum.example"]}})
    client = gateway.session()
    for record, code in [
        (naptr(), 1000),
        (naptr("U", "e2u+voice:tel+sms:tel", r"/^\+(.*)\/$/tel:\1/i"), 1000),
        (naptr("", regex="", replacement="a.test"), 1000),
        (naptr("s"), 2005),
        (naptr(service="sip+E2U"), 2005),
        (naptr(service="E2U+"), 2005),
        (naptr(regex="!a!b"), 2005),
        (naptr(regex="1a1b1"), 2005),
        (naptr(replacement="a.test"), 2005),
        (naptr(regex=""), 2005),
    ]:
        client.expect(create("1.4.4.enum.example", extension=element("e164:create", record)), code)
    for name in ("12.4.e164.arpa", "a.e164.arpa", "1." * 16 + "e164.arpa", "e164.arpa"):
        client.expect(info(name), 2005)
    client.expect(create("a.test", extension=element("e164:create", naptr())), 2306)


def test_explain_shows_filters_bytes_and_pools(lab):
    gateway = lab.gateway(
        pools=[lab.pool(lab.backend()), lab.pool(lab.backend(), name="second")],
        routes=[{"suffix": "example", "pool": "second"}],
        filters=["normalise_names", {"rule": {"name": "period", **PERIOD}}, {"read_only": {"match": {"commands": "delete"}}}],
    )

    def explain(frame):
        (lab.folder / "frame.xml").write_text(frame)
        return eppgate("explain", "-c", gateway.file, "--registrar", "ClientX", lab.folder / "frame.xml")

    lines = explain(create("A.example")).stdout.splitlines()
    assert lines[:4] == [
        "command: create domain (transform)",
        "filter normalise_names: rewrite",
        "filter period: rewrite",
        "pool: second",
    ]
    assert frames.Frame(lines[4].encode()).all("//domain:name | //domain:period") == ["a.example", "2"]
    assert [line for line in explain(check("a.test", "a.example")).stdout.splitlines() if line.startswith("pool")] == [
        "pool: main",
        "pool: second",
    ]
    refused = explain(on("domain", "delete", "<~name>a.test</~name>"))
    assert refused.returncode == 1 and "refused: 2400" in refused.stdout


def test_a_success_code_of_the_registrys_own_is_never_turned_into_a_failure(lab):
    backend = lab.backend(lambda _, command: command.verb == "create" and response(command, 1002, data="<broken"))
    client = lab.gateway(backend, filters=[{"rule": {"at": "reply", "remove": "domain:crDate"}}]).session()
    client.expect(create(), 1000).valid()


def test_inserted_markup_has_the_usual_prefix(lab):
    record = "<d:keyTag>1</d:keyTag><d:alg>13</d:alg><d:digestType>2</d:digestType><d:digest>AB</d:digest>"
    markup = f'<d:create xmlns:d="{NS["secDNS"]}"><d:dsData>{record}</d:dsData></d:create>'
    gateway, backend = through(lab, {"add_extension": {"xml": markup, "match": {"commands": "create"}}})
    gateway.session().expect(create())
    assert "<secDNS:dsData><secDNS:keyTag>1<" in backend.seen()[0].valid().text
