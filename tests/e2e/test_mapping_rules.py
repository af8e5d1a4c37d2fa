"""The MUSTs of the five mapping documents, through the gateway's filters and dialect to the sandbox."""
import re

import pytest

from frames import auth, create, create_contact, element, info, on, poll, postal
from lab import records, until
from test_filters import naptr, update_contact
from test_mappings import NUMBER, OLD_ADDRESS, OLD_RECORD, OLD_SECRET, OldClient, idn_create, old, statuses, var
from test_mappings import clients, gateway  # noqa: F401

ID, DN, NAME = "<~id>holder-1</~id>", f"<~dn>{NUMBER}</~dn>", f"<~name>{NUMBER}</~name>"
MAIL = "<~email>a@b.test</~email>"


def old_create(address=OLD_ADDRESS, kind="ascii", more="", tail=""):
    return old("contact", "create", f"{ID}<~{kind}>{address}</~{kind}>{more}{MAIL}{OLD_SECRET}{tail}")


def status(name, change="add"):
    return f'<~{change}><~status s="{name}"/></~{change}>'


def test_contact_02_refuses_what_it_could_not_read_back(gateway):  # noqa: F811
    client = OldClient(gateway).log_in()
    for command, code in [
        (old_create(OLD_ADDRESS.replace("Test Holder", "n" * 31)), 2004),
        (old_create(OLD_ADDRESS.replace("<~cc>", f"<~pc>{'1' * 11}</~pc><~cc>")), 2004),
        (old_create(kind="i15d"), 2003),
        (old_create(OLD_ADDRESS.replace("<~street>1 Main Street</~street>", "")), 2003),
        (old_create(OLD_ADDRESS.replace("Lund", "Malmö")), 2005),
        (old_create(more="<~voice>+46.1234567890123</~voice>"), 2005),
        (old_create(more="<~voice>46 123</~voice>"), 2005),
        (old_create(tail='<~disclose flag="0"><~voice/></~disclose>'), 2001),
    ]:
        client.expect(command, code)
    client.expect(old_create(OLD_ADDRESS.replace("Test Holder", "n" * 30)))
    for change, code in [
        ("", 2003),
        ("<~chg/>", 2003),
        ("<~chg><~ascii/></~chg>", 2003),
        (f"<~chg><~i15d><~name>{'ö' * 31}</~name></~i15d></~chg>", 2004),
        ("<~chg><~ascii><~org>Ö</~org></~ascii></~chg>", 2005),
    ]:
        client.expect(old("contact", "update", ID + change), code)
    client.expect(old("contact", "info", ID))


def test_the_e164_object_refuses_what_it_could_not_read_back(gateway):  # noqa: F811
    client = OldClient(gateway).log_in()
    for inside, code in [
        ("", 2003),
        (OLD_RECORD.replace("<~flags>u</~flags>", ""), 2003),
        (OLD_RECORD.replace("</~regex>", "</~regex><~repl>a.test</~repl>"), 2001),
        (OLD_RECORD.replace("sip+", "s" * 62 + "+"), 2004),
        (OLD_RECORD + "<~ns><~hostObj>ns.a.test</~hostObj></~ns>", 2001),
        (OLD_RECORD + "<~registrant>unknown-1</~registrant>", 2303),
        (OLD_RECORD + '<~contact type="tech">unknown-1</~contact>', 2303),
    ]:
        client.expect(old("e164", "create", DN + inside + OLD_SECRET), code)
    client.expect(old("e164", "create", DN + OLD_RECORD + OLD_SECRET))
    client.expect(old("e164", "update", DN), 2003)
    client.expect(old("e164", "update", DN + f"<~rem>{OLD_RECORD}</~rem>"), 2306)
    client.expect(old("e164", "info", DN))


class Mapping:
    """One object of a mapping, with its sponsor and another registrar."""

    def __init__(self, name, gateway, clients):  # noqa: F811
        is_old = name in ("contact-02", "e164-00")
        self.owner, self.other = (OldClient(gateway, each).log_in() for each in ("ClientX", "ClientY")) if is_old else clients
        self.secret = OLD_SECRET if is_old else auth()
        self.make = old if is_old else on
        self.prefix, self.key, creation = {
            "contact-02": ("contact", ID, old_create()),
            "e164-00": ("e164", DN, old("e164", "create", DN + OLD_RECORD + OLD_SECRET)),
            "RFC 5733": ("contact", ID, create_contact()),
            "RFC 4114": ("domain", NAME, create(NUMBER, extension=element("e164:create", naptr()))),
        }[name]
        self.owner.expect(creation)

    def command(self, verb, inside="", op=None):
        return self.make(self.prefix, verb, self.key + inside, op)

    def statuses(self):
        return sorted(self.owner.expect(self.command("info")).all("//*[local-name()='status']/@s"))


@pytest.fixture(params=["contact-02", "e164-00", "RFC 5733", "RFC 4114"])
def mapping(request, gateway, clients):  # noqa: F811
    return Mapping(request.param, gateway, clients)


def test_statuses(mapping):
    owner, update = mapping.owner, lambda inside: mapping.command("update", inside)
    assert mapping.statuses() == ["ok"]
    for name in ("serverUpdateProhibited", "ok", "pendingDelete"):
        assert [owner.ask(update(status(name, change))).code for change in ("add", "rem")] == [2306, 2306]
    for name, client, forbidden in [
        ("clientDeleteProhibited", owner, mapping.command("delete")),
        ("clientTransferProhibited", mapping.other, mapping.command("transfer", mapping.secret, "request")),
        ("clientUpdateProhibited", owner, update(status("clientDeleteProhibited"))),
    ]:
        assert owner.expect(update(status(name))).named("resData") is None and mapping.statuses() == [name]
        client.expect(forbidden, 2304)
        owner.expect(update(status(name, "rem")))
    owner.expect(update(""), 2003)
    assert owner.expect(mapping.command("delete")).named("resData") is None


def test_only_the_sponsor_transforms_and_sees_auth_info(mapping):
    for verb, inside in (("update", status("clientDeleteProhibited")), ("delete", "")):
        mapping.other.expect(mapping.command(verb, inside), 2201)
    assert [("auth-info-1" in each.expect(mapping.command("info")).text) for each in (mapping.owner, mapping.other)] == [True, False]


def test_a_transfer_and_its_traces(mapping):
    owner, other = mapping.owner, mapping.other

    def traces(client):
        reply = client.expect(mapping.command("info"))
        dates = reply.all("//*[substring(local-name(), 3) = 'Date']")
        assert dates and all(re.fullmatch(r"\d{4}-\d\d-\d\dT[\d:.]+Z", each) for each in dates)
        return [name for name in ("upID", "upDate", "trDate") if reply.named(name)]

    assert traces(owner) == []
    other.expect(mapping.command("transfer", op="request"), 2003)
    other.expect(mapping.command("transfer", mapping.secret), 2003)
    assert other.ask(mapping.command("transfer", mapping.secret, "request")).code == (1000 if mapping.make is old else 1001)
    assert mapping.statuses() == ["pendingTransfer"]
    for verb, inside in (("update", status("clientTransferProhibited")), ("delete", "")):
        owner.expect(mapping.command(verb, inside), 2304)
    owner.expect(mapping.command("transfer", mapping.secret.replace("auth-info-1", "to-be-ignored"), "approve"))
    assert other.expect('<poll op="req"/>' if mapping.make is old else poll(), 1301).named("trStatus") == "clientApproved"
    assert traces(other) == ["trDate"]
    other.expect(mapping.command("update", status("clientDeleteProhibited")))
    assert traces(other) == ["upID", "upDate", "trDate"]


def test_rfc_5733_details(clients):  # noqa: F811
    owner = clients[0]
    for command, code in [
        (create_contact(details=postal("int", "Zoë")), 2005),
        (create_contact(details=postal() + "<~voice>+0.1</~voice>"), 2005),
        (create_contact(tail='<~disclose flag="0"/>'), 2003),
        (create_contact(tail="<~disclose><~voice/></~disclose>"), 2003),
        (re.sub("<contact:authInfo>.*</contact:authInfo>", "", create_contact()), 2003),
        (create_contact(), 1000),
        (update_contact("<~chg/>"), 2003),
    ]:
        owner.expect(command, code)


def test_rfc_4114_keeps_a_record_and_takes_a_contacts_auth_info(clients):  # noqa: F811
    owner, other = clients
    for name in ("holder-1", "stranger-1"):
        owner.expect(create_contact(name).replace("auth-info-1", "of-a-contact"))
    owner.expect(create(NUMBER, "<~registrant>holder-1</~registrant>", extension=element("e164:create", naptr())))
    owner.expect(on("domain", "update", NAME, extension=element("e164:update", f"<e164:rem>{naptr()}</e164:rem>")), 2306)
    twin = naptr("U").replace(">10<", ">010<")
    owner.expect(on("domain", "update", NAME, extension=element("e164:update", f"<e164:add>{twin}</e164:add>")), 2306)
    owner.expect(on("domain", "update", NAME + status("clientRenewProhibited")))
    owner.expect(on("domain", "renew", NAME + f"<~curExpDate>{owner.expect(info(NUMBER)).named('exDate')[:10]}</~curExpDate>"), 2304)
    tries = [("stranger-1", "of-a-contact", 2202), ("holder-1", "auth-info-1", 2202), ("holder-1", "of-a-contact", 1001)]
    for contact, password, code in tries:
        roid = owner.expect(on("contact", "info", f"<~id>{contact}</~id>")).named("roid")
        other.expect(on("domain", "transfer", NAME + auth(password).replace("<~pw>", f'<~pw roid="{roid}">'), "request"), code)
    assert statuses(owner.expect(info(NUMBER))) == ["clientRenewProhibited", "pendingTransfer"]


def test_the_idn_object(clients):  # noqa: F811
    owner, other = clients

    def update(inside):
        return on("idn", "update", "<~primary>café.test</~primary>" + inside)

    for command, code in [
        (update(f"<~add>{var('cafe.test')}</~add>"), 2303),
        (idn_create("café.test."), 2005),
        (idn_create("café.test。"), 2005),
        (idn_create("café.test", var("cafe.test.")), 2005),
        (idn_create("-café.test"), 2005),
        *((idn_create("café.test").replace('"fra"', f'"{each}"'), 2005) for each in ("zz", "zzz", "f", "zz-FR")),
        *((idn_create(f"{each}.test").replace('"fra"', f'"{each}"'), 1000) for each in ("en", "GER", "qab", "zh-TW", "undefined")),
        (idn_create("café.test", var("cafe.test", "<~ns>ns.unknown.net</~ns>")), 2303),
        (idn_create("café.test"), 1000),
        (update(f"<~rem>{var('cafe.test', '<~ns>ns.unknown.net</~ns>')}</~rem>"), 2303),
        (update(f"<~add>{var('other.test')}</~add>"), 2306),
        (update(""), 2003),
    ]:
        owner.expect(command, code)
    assert owner.expect(update(f"<~add>{var('cafe.test')}</~add>")).named("resData") is None
    other.expect(update(f"<~rem>{var('cafe.test')}</~rem>"), 2201)
    other.expect(on("domain", "transfer", "<~name>cafe.test</~name>" + auth(), "request"), 2303)
    owner.expect(on("domain", "delete", "<~name>café.test</~name>"))
    owner.expect(on("idn", "info", "<~name>cafe.test</~name>"), 2303)


def test_the_dialect_is_audited_and_counted_as_the_client_saw_it(lab):
    listeners = [lab.listener(), lab.listener("old", dialect="draft-2001")]
    own = lab.gateway(pools=[lab.pool(lab.sandbox())], listeners=listeners, audit={"path": "audit.log", "frames": True})
    own.session().expect(create_contact("only-local", postal("loc")))
    client = OldClient(own).log_in()
    client.expect(old_create(kind="i15d"), 2003)
    client.expect(client.credentials + old("contact", "delete", ID), 2102)
    client.expect(old("contact", "info", "<~id>only-local</~id>"), 2102)
    seen = until(lambda: (found := records(lab)[3:])[2:] and found)
    assert [(each["command"], each["code"], each["outcome"], each["cltrid"]) for each in seen] == [
        (verb, code, "failure", "old-1") for verb, code in (("create", 2003), ("delete", 2102), ("info", 2102))
    ]
    assert seen[0]["names"] == ["holder-1"] and "right-pass1" not in str(seen) and "auth-info-1" not in str(seen)
    assert own.metric("commands_total", command="hello") == 0 and own.metric("commands_total", code="2102") == 2
