"""Every command of each mapping, through the gateway to the sandbox."""
import pytest

import frames
from frames import NS, auth, check, create, create_contact, element, info, on, poll, postal
from test_filters import naptr, update_contact

NUMBER = "4.3.2.1.6.4.e164.arpa"
OLD = {"epp": "urn:iana:xml:ns:epp-1.0", "contact": "urn:iana:xml:ns:contact-1.0", "e164": "urn:iana:xml:ns:e164-1.0"}
OLD_RECORD = (
    r"<~naptr><~order>10</~order><~pref>100</~pref><~flags>u</~flags><~svc>sip+E2U</~svc>"
    r"<~regex>!^\+46(.*)$!sip:\1@b.test!</~regex></~naptr>"
)
OLD_ADDRESS = "<~name>Test Holder</~name><~addr><~street>1 Main Street</~street><~city>Lund</~city><~cc>SE</~cc></~addr>"
OLD_SECRET = '<~authInfo type="pw">auth-info-1</~authInfo>'


@pytest.fixture
def gateway(lab):
    return lab.gateway(
        pools=[lab.pool(lab.sandbox())],
        listeners=[lab.listener(), lab.listener("old", dialect="draft-2001")],
        filters=["contact", "enum", "idn"],
        validation={"mode": "strict"},
    )


@pytest.fixture
def clients(gateway):
    return [
        gateway.session(clid, objects=[*frames.OBJECTS, NS["idn"]], extensions=[NS["e164"]]) for clid in ("ClientX", "ClientY")
    ]


def statuses(reply):
    return sorted(reply.valid().all("//*[local-name()='status']/@s"))


def walk_transfers(owner, other, transfer):
    """`transfer(op, secret)` makes the command."""
    other.expect(transfer("request", "wrong"), 2202)
    for ender, op, status in (
        (other, "cancel", "clientCancelled"),
        (owner, "reject", "clientRejected"),
        (owner, "approve", "clientApproved"),
    ):
        assert other.ask(transfer("request", "auth-info-1")).named("trStatus") == "pending"
        other.expect(transfer("request", "auth-info-1"), 2300)
        (owner if ender is other else other).expect(transfer(op, None), 2201)
        assert (
            ender.expect(transfer(op, None)).named("trStatus")
            == other.expect(transfer("query", None)).named("trStatus")
            == status
        )
    other.expect(transfer("approve", None), 2301)


def test_contact(clients):
    owner, other = clients
    key = "<~id>holder-1</~id>"
    owner.expect(
        create_contact(
            details=postal() + postal("loc", "Zoë") + "<~voice x='1'>+31.301234567</~voice>",
            tail='<~disclose flag="0"><~voice/></~disclose>',
        )
    ).valid()
    other.expect(create_contact(), 2302)
    assert other.expect(on("contact", "check", key + "<~id>free-1</~id>")).valid().availability == [
        ("holder-1", "0"),
        ("free-1", "1"),
    ]
    own, foreign, proven = (
        client.expect(on("contact", "info", key + more)).valid() for client, more in ((owner, ""), (other, ""), (other, auth()))
    )
    assert own.all("//contact:postalInfo/contact:name") == ["Test Holder", "Zoë"] and statuses(own) == ["ok"]
    assert [(each.named("pw"), each.named("voice")) for each in (own, foreign, proven)] == [
        ("auth-info-1", "+31.301234567"),
        (None, ""),
        (None, "+31.301234567"),
    ]

    lock, change = (
        '<~status s="clientUpdateProhibited">audit</~status>',
        '<~chg><~postalInfo type="int"><~org>Org</~org></~postalInfo><~voice/></~chg>',
    )
    other.expect(update_contact(change), 2201)
    owner.expect(update_contact(f"<~add>{lock}</~add>"))
    owner.expect(update_contact(change), 2304)
    owner.expect(create(more="<~registrant>holder-1</~registrant>"))
    assert statuses(owner.expect(on("contact", "info", key))) == ["clientUpdateProhibited", "linked"]
    owner.expect(update_contact(f"<~rem>{lock}</~rem>{change}"))
    changed = owner.expect(on("contact", "info", key))
    assert (statuses(changed), changed.named("org"), changed.named("city"), changed.all("//contact:infData/contact:voice")) == (
        ["linked", "ok"],
        "Org",
        "Utrecht",
        [],
    )

    walk_transfers(owner, other, lambda op, secret: on("contact", "transfer", key + (auth(secret) if secret else ""), op))
    messages = []
    while (message := owner.ask(poll()).valid()).code == 1301:
        messages.append(message.named("trStatus"))
        owner.expect(poll(message.one("//epp:msgQ/@id"))).valid()
    assert messages == ["pending", "clientCancelled", "pending", "pending"]
    other.expect(on("contact", "delete", key), 2305)
    owner.expect(on("domain", "delete", "<~name>a.test</~name>"))
    other.expect(on("contact", "delete", key))
    other.expect(on("contact", "info", key), 2303)


def test_domain_and_host(clients):
    owner, other = clients
    key, host = "<~name>a.test</~name>", "<~name>ns.a.test</~name>"
    expiry = owner.expect(create(more='<~period unit="m">18</~period>')).valid().named("exDate")
    other.expect(on("host", "create", host), 2201)
    owner.expect(on("host", "create", host + "<~addr>192.0.2.1</~addr>")).valid()
    owner.expect(on("domain", "update", key + "<~add><~ns><~hostObj>ns.a.test</~hostObj></~ns></~add>"))
    owner.expect(
        on("host", "update", host + '<~add><~addr ip="v6">2001:db8::1</~addr></~add><~chg><~name>ns2.a.test</~name></~chg>')
    )
    assert owner.expect(on("host", "check", host)).valid().availability == [("ns.a.test", "1")]
    assert owner.expect(info()).valid().all("//domain:hostObj | //domain:host") == ["ns2.a.test"] * 2
    owner.expect(on("domain", "renew", key + "<~curExpDate>2001-01-01</~curExpDate>"), 2306)
    renewed = owner.expect(on("domain", "renew", key + f"<~curExpDate>{expiry[:10]}</~curExpDate>")).valid()
    assert int(renewed.named("exDate")[:4]) == int(expiry[:4]) + 1
    walk_transfers(owner, other, lambda op, secret: on("domain", "transfer", key + (auth(secret) if secret else ""), op))
    host = "<~name>ns2.a.test</~name>"
    assert other.expect(on("host", "info", host)).valid().all("//host:addr | //host:clID") == [
        "192.0.2.1",
        "2001:db8::1",
        "ClientY",
    ]
    other.expect(on("host", "delete", host), 2305)
    other.expect(on("domain", "update", key + "<~rem><~ns><~hostObj>ns2.a.test</~hostObj></~ns></~rem>"))
    other.expect(on("host", "delete", host))
    other.expect(on("domain", "delete", key))
    assert other.expect(check("a.test", "-bad.test")).availability == [("a.test", "1"), ("-bad.test", "0")]


def test_enum(clients):
    owner, other = clients
    key, regex = f"<~name>{NUMBER}</~name>", r"!^\+46(.*)\\$!sip:\1@b.test!"
    mail = naptr(service="E2U+email:mailto", regex="!^.*$!mailto:a@b.test!")
    expiry = owner.expect(create(NUMBER, extension=element("e164:create", naptr(regex=regex) + mail))).named("exDate")
    assert owner.expect(check(NUMBER)).availability == [(NUMBER, "0")]
    change = element(
        "e164:update", f"<e164:add>{naptr('', regex='', replacement='next.test')}</e164:add><e164:rem>{mail}</e164:rem>"
    )
    owner.expect(on("domain", "update", key, extension=change))
    assert owner.expect(info(NUMBER)).valid().all("//e164:regex | //e164:repl") == [regex, "next.test"]
    owner.expect(on("domain", "renew", key + f"<~curExpDate>{expiry[:10]}</~curExpDate>"))
    walk_transfers(owner, other, lambda op, secret: on("domain", "transfer", key + (auth(secret) if secret else ""), op))
    other.expect(on("domain", "delete", key))


def idn_create(name, more=""):
    domain = element("domain:create", f"<domain:name>{name}</domain:name>" + auth().replace("~", "domain:"))
    return on("idn", "create", f'{domain}<~lang l="fra"/>{more}')


def var(name, more=""):
    return f"<~var><~name>{name}</~name>{more}</~var>"


def test_idn(clients):
    owner, other = clients

    def states(primary, attributes=""):
        reply = owner.expect(on("idn", "info", f"<~primary{attributes}>{primary}</~primary>"))
        return dict(zip(reply.all("//idn:name"), reply.all("//idn:name/@status")))

    def variant_info(name, verb="varInfo"):
        return frames.command(f'<info>{element(f"idn:{verb}", f"<idn:name>{name}</idn:name>")}</info>')

    def update(inside, code=1000):
        owner.expect(on("idn", "update", "<~primary>café-ö.test</~primary>" + inside), code)

    reply = owner.expect(on("idn", "check", '<~primary><~name>café-ö.test</~name><~lang l="fra"/></~primary>'))
    assert dict(zip(reply.all("//idn:name"), reply.all("//idn:name/@r"))) == {
        "cafe-ö.test": "nRV",
        "café-oe.test": "rRV",
        "cafe-oe.test": "rRV",
    }
    owner.expect(on("host", "create", "<~name>ns.hoster.net</~name>"))
    owner.expect(idn_create("café-ö.test", var("café-oe.test")), 2306)
    owner.expect(idn_create("café-ö.test", var("unrelated.test")), 2306)
    assert owner.expect(idn_create("café-ö.test")).one("//domain:creData/domain:name") == "xn--caf--dpa3f.test"
    assert owner.expect(idn_create("straße.test")).all("//idn:name/@r | //idn:name/@z") == ["aZV", "S"]
    assert states("straße.test") == {"strasse.test": "active"} and states("café-ö.test", ' r="nRV"') == {
        "cafe-ö.test": "inactive"
    }
    for command in (create("strasse.test"), idn_create("cafe-ö.test"), create("cafe-oe.test")):
        other.expect(command, 2302)

    update(f"<~add>{var('cafe-ö.test', '<~ns>ns.hoster.net</~ns>')}</~add>")
    for verb in ("varInfo", "info"):
        assert owner.expect(variant_info("cafe-ö.test", verb)).all("//idn:ns | //idn:status/@s") == ["ns.hoster.net", "activated"]
    update("<~chg>" + var("cafe-ö.test", '<~status s="inactive"/>') + "</~chg>")
    assert states("café-ö.test", ' z="all"') == {}
    update(f"<~rem>{var('cafe-ö.test')}</~rem>")
    owner.expect(variant_info("cafe-ö.test"), 2303)
    update("", 2003)
    owner.expect(idn_create("☃.test"), 2005)
    owner.expect(idn_create("a.test").replace("fra", "french!"), 2005)


def test_idn_commands_route_and_split_by_primary_name(lab):
    gateway = lab.gateway(
        pools=[lab.pool(lab.sandbox()), lab.pool(lab.sandbox(), name="second")],
        routes=[{"suffix": "example", "pool": "second"}],
        listeners=[lab.listener(), lab.listener("second", pool="second")],
        validation={"replies": "shadow"},
    )
    client = gateway.session()
    client.expect(idn_create("中国.example"))
    assert client.expect(on("idn", "info", "<~primary>中国.example</~primary>")).all("//idn:name") == ["中國.example"]
    names = ["中國.example", "中國.test", "plain.example"]
    reply = client.expect(on("idn", "check", "".join(f"<~primary><~name>{name}</~name><~lang/></~primary>" for name in names)))
    assert reply.availability == list(zip(names, "011")) and reply.all("//idn:name") == ["中国.example", "中国.test"]
    assert gateway.metric("invalid_frames_total") == 0
    # The unrelated extension in the same namespace.
    assert "sandbox" in client.expect(create(extension=element("idn:data", "<idn:table>de</idn:table>")), 2103).reason


class OldClient:
    """Reads lines until one ends in </epp>, as the toolkit of the time did."""

    def __init__(self, gateway, clid="ClientX"):
        self.connection = gateway.connect(clid, "old", greeted=False)
        self.lines = self.connection.socket.makefile("rb")
        gateway.lab.closers.append(self.lines.close)
        self.greeting = self.read()
        self.credentials = (
            f"<creds><clID>{clid}</clID><pw>{frames.PASSWORD}</pw><options>"
            "<version>1.0</version><lang>en</lang></options></creds>"
        )

    def read(self):
        text = b""
        while not text.endswith(b"</epp>\r\n"):
            text += self.lines.readline() or pytest.fail("the connection closed")
        assert frames.Frame(text).root.tag == f"{{{OLD['epp']}}}epp" and b"urn:ietf" not in text.split(b"<value>")[0]
        return frames.Frame(text)

    def ask(self, inside):
        self.connection.socket.sendall(
            f'<epp xmlns="{OLD["epp"]}"><command>{inside}<unspec/><clTRID>old-1</clTRID></command></epp>\r\n'.encode()
        )
        return self.read()

    def expect(self, inside, code=1000):
        reply = self.ask(inside)
        assert (reply.code, reply.trid) == (code, "old-1"), reply.text
        return reply

    def log_in(self):
        self.expect(
            self.credentials + f'<login><svcs><c:svc xmlns:c="{OLD["contact"]}"/><e:svc xmlns:e="{OLD["e164"]}"/></svcs></login>'
        )
        return self


def old(prefix, verb, inside, op=None):
    attribute = f' op="{op}"' if op else ""
    return (
        f'<{verb}{attribute}><{prefix}:{verb} xmlns:{prefix}="{OLD[prefix]}">'
        f'{inside.replace("~", prefix + ":")}</{prefix}:{verb}></{verb}>'
    )


def old_transfer(prefix, key):
    return lambda op, secret: old(prefix, "transfer", key + (OLD_SECRET.replace("auth-info-1", secret) if secret else ""), op)


def test_a_session_of_2001(gateway):
    client = OldClient(gateway)
    assert [each.tag for each in client.greeting.root.iter("{*}svc")] == [f"{{{OLD[name]}}}svc" for name in ("contact", "e164")]
    assert "dcp" not in client.greeting.text
    asked = old("e164", "check", f"<!-- </epp> --><~dn>{NUMBER}</~dn>")
    client.expect(client.credentials + asked, 2102)
    client.expect(asked, 2002)
    client.log_in().expect('<poll op="req"/>', 1300)
    client.expect('<info><d:info xmlns:d="urn:iana:xml:ns:domain-1.0"/></info>', 2307)
    client.expect(old("e164", "info", f"<~dn>{NUMBER}</~dn><~unheard/>"), 2001)
    hello = f'<?xml version="1.0"?>\r\n<epp xmlns="{OLD["epp"]}"><hello/></epp >'.encode()
    for piece in (hello + b"<epp><broken></epp>" + hello[:-4], hello[-4:]):
        client.connection.socket.sendall(piece)
    assert [client.read().code for _ in range(3)] == [0, 2001, 0]
    client.expect("<logout/>", 1500)
    assert client.lines.read() == b""
    flooder = OldClient(gateway)
    flooder.connection.socket.sendall(b"<epp>" + b"x" * 1100000)
    assert flooder.read().code == 2500


def test_contact_02(gateway, clients):
    owner, other = OldClient(gateway).log_in(), OldClient(gateway, "ClientY").log_in()
    key = "<~id>holder-1</~id>"
    details = (
        f"<~ascii>{OLD_ADDRESS}</~ascii><~i15d>{OLD_ADDRESS.replace('Lund', 'Malmö')}</~i15d>"
        "<~fax>+46.1</~fax><~email>a@b.test</~email>"
    )
    assert "crDate" not in owner.expect(old("contact", "create", key + details + OLD_SECRET)).text
    assert owner.expect(old("contact", "check", key + "<~id>free-1</~id>")).all("//@x") == ["+", "-"]
    owner.expect(
        old(
            "contact",
            "update",
            key + "<~chg><~fax/><~ascii><~org>Org</~org></~ascii></~chg><~add><~status s='clientDeleteProhibited'/></~add>",
        )
    )
    read = owner.expect(old("contact", "info", key))
    assert (read.named("org"), read.named("fax"), read.named("authInfo"), read.all("//@s")) == (
        "Org",
        None,
        "auth-info-1",
        ["clientDeleteProhibited"],
    )
    assert clients[0].expect(on("contact", "info", key)).valid().one("//contact:postalInfo[@type='loc']//contact:city") == "Malmö"

    walk_transfers(owner, other, old_transfer("contact", key))
    message = owner.expect('<poll op="req"/>', 1301)
    assert (message.named("msg"), message.named("trStatus"), message.all("//@count")) == ("Transfer pending", "pending", ["4"])
    owner.expect(f'<poll op="ack" msgID="{message.one("//@id")}"/>')
    other.expect(old("contact", "update", key + "<~rem><~status s='clientDeleteProhibited'/></~rem>"))
    other.expect(old("contact", "delete", key))

    for name, details in (("long-name", postal(name="n" * 31)), ("only-local", postal("loc"))):
        clients[0].expect(create_contact(name, details))
        assert "no form" in owner.expect(old("contact", "info", f"<~id>{name}</~id>"), 2102).named("value")


def test_the_e164_object_and_rfc_4114_read_each_other(gateway, clients):
    owner, other = OldClient(gateway).log_in(), OldClient(gateway, "ClientY").log_in()
    key, second = f"<~dn>{NUMBER}</~dn>", OLD_RECORD.replace("sip", "mailto")
    expiry = owner.expect(old("e164", "create", key + OLD_RECORD + '<~period unit="y">2</~period>' + OLD_SECRET)).named("exDate")
    assert clients[0].expect(info(NUMBER)).valid().all("//e164:svc | //e164:regex") == ["E2U+sip", r"!^\+46(.*)$!sip:\1@b.test!"]
    assert owner.expect(old("e164", "check", key + f"<~dn>5.{NUMBER}</~dn>")).all("//@x") == ["+", "-"]
    owner.expect(old("e164", "update", key + f"<~rem>{OLD_RECORD}</~rem><~add><~status s='clientHold'/>{second}</~add>"))
    read = owner.expect(old("e164", "info", key))
    assert second.replace("~", "e164:") in read.text and read.all("//@s") == ["clientHold"]
    assert "e164:creData" in owner.expect(old("e164", "renew", key + f"<~curExpDate>{expiry[:10]}</~curExpDate>")).text
    walk_transfers(owner, other, old_transfer("e164", key))
    other.expect(old("e164", "delete", key))

    clients[0].expect(create(NUMBER, extension=element("e164:create", naptr(regex=r"!^\+46(.*)$!sip:\1@b.test!"))))
    assert OLD_RECORD.replace("~", "e164:") in owner.expect(old("e164", "info", key)).text
    clients[0].expect(create("5." + NUMBER, extension=element("e164:create", naptr("", regex="", replacement="next.test"))))
    assert "replacement" in owner.expect(old("e164", "info", f"<~dn>5.{NUMBER}</~dn>"), 2102).named("value")
