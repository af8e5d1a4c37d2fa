"""Several registries behind one endpoint."""
import threading

import pytest

import frames
from backend import DROP, check_data, response
from frames import NS, check, create, element, info, login, poll
from lab import eppgate, records, until

FEE_CHECK = element("fee:check", '<fee:command name="create"/>')


def three_pools(lab, mode, script=None, menus=({}, {}, {}), pool=None, **settings):
    backends = [lab.backend(script, name=name, **menu) for name, menu in zip(("test", "example", "invalid"), menus)]
    pools = [lab.pool(each, name=each.name, sessions=mode, **(pool or {})) for each in backends]
    settings.setdefault("routes", [{"suffix": each.name, "pool": each.name} for each in backends[1:]])
    return lab.gateway(pools=pools, **settings), backends


def pool_of(reply):
    return reply.named("svTRID").split("-")[0]


def test_routes(lab):
    routes = [
        {"suffix": "example", "pool": "example"},
        {"suffix": ["Deep.Example", "бг"], "pool": "invalid"},
        {"suffix": "example", "registrar": "ClientY", "pool": "test"},
        {"number": "+44 20", "pool": "invalid"},
        {"object": "contact", "listener": "main", "pool": "example"},
        {"sub_product": "dotCOM", "pool": "invalid"},
    ]
    gateway, _ = three_pools(lab, "dedicated", routes=routes, listeners=[lab.listener(), lab.listener("other", pool="invalid")])
    client = gateway.session()
    for name, pool in [
        ("a.test", "test"),
        ("A.EXAMPLE.", "example"),
        ("a.deep.example", "invalid"),
        ("a.notexample", "test"),
        ("a.БГ", "invalid"),
        ("a.xn--90ae", "invalid"),
        ("a.ex<!---->&#97;mple", "example"),
        ("1.0.2.4.4.e164.arpa", "invalid"),
        ("1.2.4.4.e164.arpa", "test"),
    ]:
        assert pool_of(client.expect(info(name))) == pool, name
    assert pool_of(client.expect(frames.on("host", "info", "<~name>ns.a.example</~name>"))) == "example"
    assert pool_of(client.expect(frames.create_contact())) == "example"
    product = element("namestoreExt:namestoreExt", "<namestoreExt:subProduct>DOTCOM</namestoreExt:subProduct>")
    assert pool_of(client.expect(info("a.example", extension=product))) == "invalid"
    assert pool_of(gateway.session("ClientY").expect(info("a.example"))) == "test"
    assert pool_of(gateway.session(listener="other").expect(frames.create_contact())) == "invalid"


def test_a_domain_in_a_second_pool_gets_its_contacts_and_hosts_by_pattern(lab):
    routes = [
        {"suffix": "example", "pool": "second"},
        {"suffix": "test", "pool": "main"},
        {"object": "contact", "registrar": "ClientX", "pool": "main"},
        {"name_pattern": r"ex-.*|ns\d\.provider\..*", "pool": "second"},
    ]
    gateway = lab.gateway(
        pools=[lab.pool(lab.sandbox()), lab.pool(lab.sandbox(), name="second")], routes=routes, audit={"path": "audit.log"}
    )
    client = gateway.session()
    client.expect(frames.create_contact("ex-1"))
    client.expect(frames.on("host", "create", "<~name>ns1.provider.invalid</~name>"))
    parts = "<~ns><~hostObj>ns1.provider.invalid</~hostObj></~ns><~registrant>ex-1</~registrant>"
    client.expect(create("a.example", parts))
    client.expect(create("a.test", parts), 2303)
    asked = frames.on("contact", "check", "<~id>other</~id><~id>ex-1</~id><~id>EX-1</~id>")
    assert client.expect(asked).valid().availability == [("other", "1"), ("ex-1", "0"), ("EX-1", "1")]
    for name in ("NS1.Provider.Invalid.", "ns1.provider.test"):
        client.ask(frames.on("host", "info", f"<~name>{name}</~name>"))
    client.ask(info("ex-1.invalid"))
    until(lambda: len(records(lab)) == 9)
    assert [each["backends"][0].split("/")[0] for each in records(lab)[-3:]] == ["second", "main", "main"]


def test_a_domain_in_a_second_pool_gets_its_contacts_and_hosts_through_a_listener(lab):
    gateway = lab.gateway(
        pools=[lab.pool(lab.sandbox()), lab.pool(lab.sandbox(), name="second")],
        routes=[{"suffix": "example", "pool": "second"}],
        listeners=[lab.listener(), lab.listener("second", pool="second")],
    )
    usual, second = gateway.session(), gateway.session(listener="second")
    domain = create("a.example", "<~ns><~hostObj>ns.hoster.net</~hostObj></~ns><~registrant>holder-1</~registrant>")
    for client, code in ((usual, 2303), (second, 1000)):
        client.expect(frames.create_contact())
        client.expect(frames.on("host", "create", "<~name>ns.hoster.net</~name>"))
        usual.expect(domain, code)


def test_queries_go_to_a_replica_while_it_is_up(lab, mode):
    primary, replica = lab.backend(name="primary"), lab.backend(name="replica")
    pools = [
        lab.pool(primary, sessions=mode, read_own_writes="0s"),
        lab.pool(replica, name="copy", replica_of="main", sessions=mode, health={"interval": "50ms"}),
    ]
    gateway = lab.gateway(pools=pools, routes=[{"class": "query", "pool": "copy"}])
    client = gateway.session()
    assert [pool_of(client.ask(each)) for each in (check(), create(), poll())] == ["replica", "primary", "primary"]
    replica.stop()
    until(lambda: gateway.metric("backend_up", pool="copy") == 0)
    assert pool_of(client.expect(check())) == "primary"


def test_icann_epp_02_the_greeting_joins_what_whole_pools_offer(lab):
    first = [
        lab.backend(extensions=[NS["secDNS"], NS["rgp"]], languages=("de", "en")),
        lab.backend(extensions=[NS["secDNS"]], languages=("en", "de")),
    ]
    second = lab.backend(objects=[NS["domain"]], extensions=[NS["fee"], NS["launch"]], languages=("fr", "en"))
    gateway = lab.gateway(
        pools=[lab.pool(*first), lab.pool(second, name="second")],
        routes=[{"suffix": "example", "pool": "second"}],
        greeting={"server_id": "Test & Example", "hide": [NS["launch"]]},
    )
    until(lambda: gateway.metric("backend_up") == 3)
    client = gateway.connect()
    offer = client.greeting.valid()
    assert (offer.named("svID"), offer.all("//epp:version"), offer.all("//epp:lang")) == (
        "Test & Example",
        ["1.0"],
        ["en", "de", "fr"],
    )
    assert offer.all("//epp:objURI | //epp:extURI") == frames.OBJECTS + [NS["secDNS"], NS["fee"]]

    client.log_in(extensions=[NS["secDNS"], NS["fee"], NS["launch"]], lang="de")
    assert not second.seen("login")
    client.expect(check("a.example"))
    assert second.seen("login")[0].valid().all("//epp:lang | //epp:objURI | //epp:extURI") == ["en", NS["domain"], NS["fee"]]
    assert (first[0].seen("login") + first[1].seen("login"))[0].all("//epp:extURI") == [NS["secDNS"]]


def test_credentials_can_be_mapped_for_a_pool(lab, mode, monkeypatch):
    (lab.folder / "secret").write_bytes("from-a-file\r\n".encode("utf-8-sig"))
    monkeypatch.setenv("THIRD_PASSWORD", "from-the-env")
    mapped = {"example": {"id": "Other-1", "password_file": "secret"}, "invalid": {"password_env": "THIRD_PASSWORD"}}
    gateway, backends = three_pools(
        lab,
        mode,
        menus=({}, {"passwords": {"Other-1": "from-a-file"}}, {"passwords": {"ClientX": "from-the-env"}}),
        registrars=[lab.registrar(credentials=mapped)],
    )
    gateway.session().expect(check("a.example", "a.invalid"))
    assert [each.sessions()[0].registrar for each in backends] == ["ClientX", "Other-1", "ClientX"]


def test_fifty_names_over_three_pools_run_in_parallel_and_merge_in_order(lab, mode):
    all_asked = threading.Barrier(3, timeout=20)

    def script(_, command):
        if command.verb == "check":
            all_asked.wait()  # no part is answered until all three are out, so the whole takes as long as the slowest
            return response(
                command, data=check_data(name.upper() if n % 2 else name for n, name in enumerate(reversed(command.names)))
            )

    gateway, backends = three_pools(lab, mode, script)
    names = [f"free-{n}.{backends[n % 3].name}" for n in range(48)] + ["FREE-1.example", "free-0.test"]
    asked = (
        check(*names, trid="fifty")
        .replace(f' xmlns:domain="{NS["domain"]}"', "")
        .replace("<epp ", f'<epp xmlns:domain="{NS["domain"]}" ')
    )
    reply = gateway.session().expect(asked).valid()
    assert reply.availability == [(name, "1") for name in names] and reply.trid == "fifty" and "<domain:chkData" in reply.text
    assert [each.seen()[0].valid().names for each in backends] == [names[n:48:3] for n in range(3)]


def test_a_pools_limit_on_names_splits_a_check(lab, mode):
    backend = lab.backend()
    names = [f"{'taken' if n % 2 else 'free'}-{n}.test" for n in range(12)]
    reply = lab.gateway(backend, pool={"sessions": mode, "max_check_names": 5}).session().expect(check(*names)).valid()
    assert reply.availability == [(name, "0" if name.startswith("taken") else "1") for name in names]
    assert len(reply.all("//domain:reason")) == 6 and sorted(len(each.names) for each in backend.seen()) == [2, 5, 5]


def with_fees(currency_of):
    def script(_, command):
        if command.all("//fee:check"):
            entries = "".join(
                f'<f:cd avail="true"><f:objID>{name}</f:objID><f:command name="create"><f:fee>{len(name)}</f:fee></f:command></f:cd>'
                for name in command.names
            )
            fees = f"<f:chkData><f:currency>{currency_of(command.names[0])}</f:currency>{entries}</f:chkData>"
            return response(command, data=check_data(command.names), extension=fees).replace(
                "<epp ", f'<epp xmlns:f="{NS["fee"]}" '
            )

    return script


def test_fees_and_allocation_tokens_survive_a_split(lab, mode):
    offer = {"extensions": [NS["fee"], NS["allocationToken"]]}
    gateway, backends = three_pools(lab, mode, with_fees(lambda _: "EUR"), (offer, offer, {}))
    token = element("allocationToken:allocationToken", "token-1")
    reply = (
        gateway.session(extensions=offer["extensions"])
        .expect(check("a.example", "a.invalid", "a.test", extension=FEE_CHECK + token))
        .valid()
    )
    assert reply.all("//fee:objID") == ["a.example", "a.invalid", "a.test"] and reply.all("//fee:fee") == ["9", "6"]
    assert reply.all("//fee:cd/@avail") == ["1", "0", "1"] and "<fee:currency>EUR<" in reply.text
    assert [each.seen()[0].valid().named("allocationToken") for each in backends] == ["token-1", "token-1", None]


def test_launch_claims_merge_without_availability(lab, mode):
    def script(_, command):
        entries = "".join(
            f'<launch:cd><launch:name exists="true">{name}</launch:name><launch:claimKey>{name}/1</launch:claimKey></launch:cd>'
            for name in command.names
        )
        return entries and response(command, extension=element("launch:chkData", "<launch:phase>claims</launch:phase>" + entries))

    gateway, _ = three_pools(lab, mode, script)
    reply = (
        gateway.session()
        .expect(check("a.example", "a.test", extension=element("launch:check", "<launch:phase>claims</launch:phase>")))
        .valid()
    )
    assert reply.all("//launch:claimKey") == ["a.example/1", "a.test/1"] and not reply.all("//epp:resData")


@pytest.mark.parametrize(
    "fault, code",
    [
        (lambda asked: response(asked, 2201), 2201),
        (lambda asked: DROP, 2400),
        (lambda asked: response(asked, data=check_data(["other.example"])), 2400),
        (lambda asked: response(asked), 2400),
        (lambda asked: response(asked, data="<undeclared:chkData/>"), 2400),
    ],
)
def test_if_a_part_fails_the_whole_check_fails(lab, fault, code):
    gateway, _ = three_pools(lab, "dedicated", lambda _, asked: fault(asked) if asked.names == ["a.example"] else None)
    client = gateway.session()
    reply = client.expect(check("a.test", "a.example", trid="whole"), code).valid()
    assert reply.trid == "whole" and not reply.availability
    client.expect(check("b.test", "b.example"))


def test_what_cannot_be_merged_asks_for_separate_checks(lab):
    offer = {"extensions": [NS["fee"]]}
    gateway, backends = three_pools(
        lab, "dedicated", with_fees(lambda name: "EUR" if name.endswith("test") else "USD"), (offer,) * 3
    )
    client = gateway.session()
    assert (
        "separate checks" in client.expect(check("a.test", "a.example", extension='<x:y xmlns:x="urn:example:x"/>'), 2306).reason
    )
    assert not backends[0].seen()
    assert "currencies" in client.expect(check("a.test", "a.example", extension=FEE_CHECK), 2306).reason


def queue_of(backend, *messages):
    """Each message is an id and its date."""
    messages = list(messages)

    def script(_, command):
        if command.one("//@op") == "ack":
            assert command.one("//@msgID") == messages.pop(0)[0]
        if messages and command.verb in ("poll", "info"):
            head = f'<msgQ count="{len(messages)}" id="{messages[0][0]}"><qDate>{messages[0][1]}</qDate><msg>{backend.name}</msg></msgQ>'
            return response(command, 1301 if command.one("//@op") == "req" else 1000, queue=head)

    backend.script = script


def test_poll_joins_the_queues_and_an_ack_finds_its_pool_from_anywhere(lab, mode):
    gateway, backends = three_pools(lab, mode)
    queue_of(backends[0], ("7", "2030-01-02T00:00:00Z"), ("example~7", "2030-01-04T00:00:00Z"))
    queue_of(backends[1], ("7", "2030-01-02T01:00:00+02:00"))
    queue_of(backends[2], ("it's", "2030-01-03T00:00:00.5Z"))
    client, elsewhere = gateway.session(), lab.gateway(pools=gateway.settings["pools"]).session()
    assert client.expect(info("a.example")).one("//epp:msgQ/@id") == "example~7"
    heads = []
    while (reply := client.ask(poll()).valid()).code == 1301:
        heads.append((reply.one("//epp:msgQ/@id"), reply.one("//epp:msgQ/@count"), reply.one("//epp:msgQ/epp:msg")))
        elsewhere.expect(poll(heads[-1][0]))
    assert heads == [
        ("example~7", "4", "example"),
        ("7", "3", "test"),
        ("invalid~it's", "2", "invalid"),
        ("test~example~7", "1", "test"),
    ]
    assert reply.code == 1300
    client.expect(poll("nowhere~1"), 2303)


def test_numeric_poll_ids_find_their_pool_whatever_a_reload_does_to_the_others(lab, mode):
    gateway, backends = three_pools(lab, mode, poll={"ids": "numeric"}, routes=[])
    queue_of(backends[0], ("221", "2030-01-01T00:00:00Z"), ("0", "2030-01-04T00:00:00Z"))
    queue_of(backends[1], ("221", "2030-01-02T00:00:00Z"), ("5", "2030-01-05T00:00:00Z"))
    queue_of(backends[2], ("221", "2030-01-03T00:00:00Z"), ("a-1", "2030-01-06T00:00:00Z"))
    pools, heads = gateway.settings["pools"], []
    for _ in range(5):
        reply = gateway.session().expect(poll(), 1301).valid()
        heads.append(reply.one("//epp:msgQ/@id"))
        gateway.reload(pools=[each for each in pools if each["name"] == reply.one("//epp:msgQ/epp:msg")])
        gateway.session().expect(poll(str(int(heads[-1]))))
        gateway.reload(pools=(pools := pools[1:] + pools[:1]))
    assert heads == ["221945", "221569", "221940", "0945", "5569"], "every release must give these"
    client = gateway.session()
    for unknown in ("221", "221100"):
        client.expect(poll(unknown), 2303)
    assert client.expect(poll(), 1301).one("//epp:msgQ/@id") == "a-1"
    client.expect(poll("invalid~a-1"))
    assert [[each.one("//@msgID") for each in backend.seen("poll") if each.one("//@msgID")] for backend in backends] == [
        ["221", "0"],
        ["221", "5"],
        ["221", "a-1"],
    ]


def test_two_pools_cannot_share_a_poll_suffix(lab):
    gateway, backends = three_pools(lab, "dedicated", poll={"ids": "numeric"})
    queue_of(backends[1], ("9", "2030-01-01T00:00:00Z"))
    gateway.settings["pools"][1]["poll_suffix"] = 100
    gateway.reload()
    assert gateway.session().expect(poll(), 1301).one("//epp:msgQ/@id") == "9100"
    gateway.settings["pools"][2]["poll_suffix"] = 100
    gateway.write()
    assert "example and invalid would both end in 100" in eppgate("check", "-c", gateway.file).stderr


def test_poll_skips_pools_without_an_account_but_not_those_that_are_down(lab, mode):
    gateway, backends = three_pools(
        lab,
        mode,
        menus=({}, {"passwords": {"ClientX": "another-pass"}}, {}),
        registrars=[lab.registrar(), lab.registrar("ClientY", pools=["test"])],
    )
    for _ in range(3):
        gateway.session().expect(poll(), 1300)
    assert len(backends[1].seen("login")) == 1
    gateway.session().expect(create("a.example"), 2201)
    backends[2].stop()
    gateway.session().expect(poll(), 2400)
    gateway.session("ClientY").expect(poll(), 1300)
    gateway.session("ClientY").expect(check("a.example"), 2201)
    assert len(backends[1].seen("login")) == 1


@pytest.mark.parametrize("secured", [False, True])
def test_a_password_change_reaches_only_pools_that_share_accounts(lab, mode, secured):
    accounts, offer = {}, [NS["loginSec"]]
    home, sibling, foreign = (
        lab.backend(passwords=accounts, extensions=offer),
        lab.backend(passwords=accounts, extensions=offer),
        lab.backend(),
    )
    pools = [
        lab.pool(home, sessions=mode),
        lab.pool(sibling, name="sibling", accounts="main", sessions=mode),
        lab.pool(foreign, name="foreign", sessions=mode),
    ]
    gateway = lab.gateway(
        pools=pools, routes=[{"suffix": "example", "pool": "sibling"}, {"suffix": "invalid", "pool": "foreign"}]
    )
    earlier = [gateway.session(), gateway.session()]
    new = "a new password that is long" if secured else "new-pass-2"
    changer = gateway.session(
        new="[LOGIN-SECURITY]" if secured else new,
        extensions=offer,
        extension=element("loginSec:loginSec", f"<loginSec:newPW>{new}</loginSec:newPW>") if secured else "",
    )
    home.drop_links()
    changer.expect(check("a.test", "a.example", "a.invalid"))
    for session, name in zip(earlier, ("a.test", "a.example")):
        assert "log in again" in session.expect(check(name), 2500).reason and session.is_closed()
    assert sum("newPW" in each.text for backend in (home, sibling, foreign) for each in backend.seen("login")) == 1
    assert gateway.metric("backend_logins_total", result="refused") == 0
    gateway.connect().expect(login(), 2200)


def test_a_password_change_without_a_reply_is_not_repeated(lab, mode):
    backends = [lab.backend(lambda _, command: DROP if command.named("newPW") else None) for _ in range(2)]
    client = lab.gateway(*backends, pool={"sessions": mode}).connect()
    client.send(login(new="new-pass-2"))
    assert client.is_closed() and len(backends[0].seen("login") + backends[1].seen("login")) == 1


def test_one_refusal_suspends_replays_on_all_workers(lab, mode):
    backend = lab.backend()
    gateway = lab.gateway(backend, pool={"sessions": mode})
    clients = [gateway.session() for _ in range(20)]
    backend.passwords["ClientX"] = "changed-outside"
    before = len(backend.seen("login"))
    backend.drop_links()
    for client in clients:
        client.send(check())
    assert {client.read().code for client in clients} == {2500}
    assert len(backend.seen("login")) == before + 1
    gateway.session(password="changed-outside").expect(check())


def test_a_message_id_means_one_message_at_every_listener(lab):
    gateway, backends = three_pools(lab, "dedicated", listeners=[lab.listener(), lab.listener("other", pool="example")])
    queue_of(backends[0], ("7", "2030-01-01T00:00:00Z"))
    queue_of(backends[1], ("7", "2030-01-02T00:00:00Z"))
    usual, other = gateway.session(), gateway.session(listener="other")
    for reader, acknowledger, expected in ((usual, other, ("7", "test")), (other, usual, ("example~7", "example"))):
        reply = reader.expect(poll(), 1301)
        assert (reply.one("//epp:msgQ/@id"), reply.one("//epp:msgQ/epp:msg")) == expected
        acknowledger.expect(poll(expected[0]))
    queue_of(backends[0], ("8", "2030-01-03T00:00:00Z"))
    gateway.reload(registrars=[lab.registrar(pool="example")])
    usual.expect(poll("8"))
    assert [[each.one("//@op") for each in backend.seen()].count("ack") for backend in backends] == [2, 1, 0]


@pytest.mark.parametrize("kind, key", [("domain", "name"), ("host", "name"), ("contact", "id")])
@pytest.mark.parametrize("prefix", ["", "odd:"])
def test_a_merged_check_has_the_usual_prefix_whatever_the_backend_wrote(lab, kind, key, prefix):
    def script(_, command):
        entries = "".join(f'<~cd><~{key} avail="1">{name}</~{key}></~cd>' for name in command.names)
        data = f'<~chkData xmlns{":odd" if prefix else ""}="{NS[kind]}">{entries}</~chkData>'
        return entries and response(command, data=data.replace("~", prefix))

    client = lab.gateway(lab.backend(script), pool={"max_check_names": 1}).session()
    reply = client.expect(frames.on(kind, "check", f"<~{key}>a.test</~{key}><~{key}>b.test</~{key}>")).valid()
    assert f'<epp xmlns="{NS["epp"]}"><response>' in reply.text
    assert all(f'<{kind}:cd><{kind}:{key} avail="1">{name}</{kind}:{key}>' in reply.text for name in ("a.test", "b.test"))


def test_the_greeting_states_the_registrys_data_policy_or_the_log_says_why_not(lab):
    backends = [lab.backend() for _ in range(3)]
    backends[0].greeting = backends[0].greeting.replace("<prov/>", "<prov/><contact/>").replace("<ours/>", "<public/><ours/>")
    backends[2].greeting = backends[2].greeting.replace("<legal/>", "<for-ever/>")
    gateway = lab.gateway(pools=[lab.pool(each, name=f"pool-{number}") for number, each in enumerate(backends)])
    gateway.logged("pool pool-1.* is not the one that our greeting states")
    gateway.logged("pool pool-2.* no valid data collection policy")
    stated = "<purpose><contact/><prov/></purpose><recipient><ours/><public/></recipient><retention><legal/>"
    assert stated in gateway.connect().greeting.valid().text
