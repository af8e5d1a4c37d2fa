"""Mirroring with comparison."""

import pathlib
import threading

import pytest
import yaml

import frames
from backend import DROP, SILENCE, check_data, held_until, response
from frames import NS, check, create, element, info, login, on, poll
from lab import eppgate, in_threads, until
from test_upgrade import upgrade


def mirrored(lab, primary, mirror, mode="dedicated", own=None, **settings):
    pools = [lab.pool(primary, sessions=mode), lab.pool(mirror, name="new", mirror_of="main", **(own or {}))]
    return lab.gateway(pools=pools, **settings)


def results(gateway, count):
    """What came of the copies, once that many have a result."""
    until(lambda: gateway.metric("mirror_comparisons_total", pool="new") >= count)
    return {name: number for name, number in gateway.ctl("mirror")[0]["results"].items() if number}


def test_queries_are_copied_as_their_registrar_and_nothing_else_is(lab, mode):
    primary, mirror = lab.backend(), lab.backend(objects=[NS["domain"]], extensions=["urn:example:new"])
    gateway = mirrored(lab, primary, mirror, mode)
    for clid in ("ClientX", "ClientY") * 5:
        client = gateway.session(clid)
        for frame in (check(f"{clid}.test"), create(), poll(), poll("1"), on("domain", "transfer", "<~name>a.test</~name>", "query")):
            assert client.ask(frame).named("svTRID").startswith("backend-" + clid)
    assert "urn:example:new" not in client.greeting.text and NS["host"] in client.greeting.text
    assert results(gateway, 20) == {"same": 20}
    gateway.connect().expect(login(new="new-pass-12"))
    assert {each.verb for each in mirror.seen()} == {"check", "transfer"} and not mirror.passwords
    for link in mirror.sessions():
        assert {each.names[0] for each in link.seen if each.verb == "check"} <= {f"{link.registrar}.test"}
    assert len(mirror.seen("login")) <= 4 and gateway.metric("mirror_comparisons_total", command="check", result="same") == 10
    gateway.process.terminate()
    until(lambda: gateway.process.poll() == 0)
    assert len(mirror.seen("logout")) == len(mirror.seen("login"))


def information(inside):
    return element("domain:infData", f"<~name>a.test</~name>{inside}".replace("~", "domain:"))


def holder(inside):
    return element("contact:infData", f"<~id>holder-1</~id>{inside}".replace("~", "contact:"))


def streets(*lines):
    return holder('<~postalInfo type="int"><~addr>' + "".join(f"<~street>{each}</~street>" for each in lines) + "</~addr></~postalInfo>")


ROID = information("<~roid>1-A</~roid>")
TAKEN = check_data(["taken.test"])
AVAIL = "resData/domain:chkData/domain:cd/domain:name/@avail"
CASES = [
    (ROID, f'<infData xmlns="{NS["domain"]}">\n <name> A.test </name> <!-- --> <roid>&#49;-A</roid></infData>', []),
    (check_data(["a.test", "taken.test"]), check_data(["taken.test", "a.test"]).replace('"true"', '"1"'), []),
    (TAKEN, TAKEN.replace("</domain:cd>", "<domain:reason>In use</domain:reason></domain:cd>"), []),
    (information("<~crDate>2030-01-01T01:00:00+01:00</~crDate>"), information("<~crDate>2030-01-01T00:00:00.0Z</~crDate>"), []),
    (information('<~status s="a"/><~status s="b">Why</~status>'), information('<~status s="b" lang="fr"/><~status s="a"/>'), []),
    (information("<~upID>one</~upID>"), information("<~upID>two</~upID>"), []),
    (ROID, ROID.replace("1-A", "2-A"), ["resData/domain:infData/domain:roid"]),
    (ROID, information(""), ["resData/domain:infData/domain:roid"]),
    (ROID, ROID.replace(NS["domain"], "urn:x"), ["resData/domain:infData", "resData/{urn:x}infData"]),
    (check_data(["a.test", "b.test"]), check_data(["b.test", "a.test"]).replace("true", "0", 1), [AVAIL]),
    (information('<~status s="ok"/>'), information('<~status s="inactive"/>'), ["resData/domain:infData/domain:status/@s"]),
    (streets("a", "b"), streets("b", "a"), ["resData/contact:infData/contact:postalInfo/contact:addr/contact:street"]),
    ('<status xmlns="urn:x" s="a">yes</status>', '<status xmlns="urn:x" s="a">no</status>', ["resData/{urn:x}status"]),
    (ROID, ROID + "<broken>", ["/epp"]),
]


def test_replies_are_compared_by_namespace_and_value(lab):
    def script(side, **more):
        def answer(_, command):
            if command.verb == "info":
                return response(command, data=CASES[int(command.trid[5:])][side], **more).replace("Scripted", f"Words {side}")

        return answer

    primary, mirror = lab.backend(script(0, queue='<msgQ count="1" id="1"/>')), lab.backend(script(1))
    gateway = mirrored(lab, primary, mirror, own={"mirror": {"ignore": "domain:upID"}})
    client = gateway.session()
    for number, (_, _, paths) in enumerate(CASES):
        gateway.ctl("mirror", "clear")
        client.expect(info(trid=f"case-{number}"))
        results(gateway, number + 1)
        assert sorted(each["path"] for each in gateway.ctl("mirror")[0]["differences"]) == paths, number
    assert results(gateway, len(CASES)) == {"same": 6, "different": len(CASES) - 6}


def test_ctl_puts_the_most_frequent_first_and_masks_its_examples(lab):
    def script(word):
        def answer(_, command):
            if command.verb == "info" and command.names == ["holder-1"]:
                return response(command, data=holder(f"<~email>{word}@a.test</~email>{frames.auth(word)}<~own>{word}</~own>"))
            return response(command, 2303) if command.verb == "info" and word == "secret-two" else None

        return answer

    gateway = mirrored(lab, lab.backend(script("secret-one")), lab.backend(script("secret-two")))
    client = gateway.session()
    for frame in (on("contact", "info", "<~id>holder-1</~id>"), info(), info("4.3.2.1.4.4.e164.arpa"), check()):
        client.expect(frame)
        results(gateway, gateway.ctl("sessions")[0]["commands"])
    (view,) = gateway.ctl("mirror")
    first = view["differences"][0]
    assert [each["count"] for each in view["differences"]] == [2, 1, 1, 1]
    assert (first["command"], first["path"]) == ("info", "result/@code")
    assert (first["example"]["primary"], first["example"]["mirror"]) == ("1000", "2303")
    assert all(row["primary_p50_ms"] > 0 and row["mirror_p99_ms"] > 0 for row in view["latency"]) and len(view["latency"]) == 3
    text = eppgate("ctl", "-c", gateway.file, "mirror").stdout
    assert "2 x domain info: result/@code" in text and "contact:authInfo/contact:pw" in text
    assert not any(word in text + str(view) + gateway.log for word in ("secret-", "4.3.2.1"))


def test_a_share_and_a_match_choose_the_copies(lab):
    mirror = lab.backend()
    gateway = mirrored(lab, lab.backend(), mirror, own={"mirror": {"share": "25%", "match": {"commands": "info", "registrars": "ClientX"}}})
    for client in (gateway.session("ClientY"), gateway.session()):
        for _ in range(200):
            client.expect(info())
            client.expect(check())
    until(lambda: gateway.ctl("mirror")[0]["backlog"] == 0)
    assert 20 < len(mirror.seen("info")) == len(mirror.seen()) < 90 and {link.registrar for link in mirror.sessions()} == {"ClientX"}


def test_transforms_are_copied_once_accepted_in_order_and_at_most_once(lab, mode):
    primary = lab.backend(lambda _, command: response(command, 2302) if command.names == ["taken.test"] else None)
    released = threading.Event()
    mirror = lab.backend(lambda link, command: DROP if command.names == ["lost.test"] else held_until(released)(link, command))
    gateway = mirrored(lab, primary, mirror, mode, {"mirror": {"transforms": True}, "links": 4, "pipeline": 8})
    clients = [gateway.session(clid) for clid in ("ClientX", "ClientY", "ClientX", "ClientY")]
    sent = [create("lost.test"), create(), *[on("domain", "update", "<~name>a.test</~name>") if n % 3 else info() for n in range(30)]]
    clients[0].expect(create("taken.test"), 2302)
    for number, frame in enumerate(sent):
        clients[max(number - 1, 0) % 4].expect(frame)
    released.set()
    assert results(gateway, len(sent)) == {"failed": 1, "same": len(sent) - 1}
    assert [each.text for each in mirror.seen()] == sent


@pytest.mark.parametrize("fault", ["dead", "hangs", "refuses", "refuses and closes", "garbles"])
def test_a_bad_mirror_changes_nothing_and_locks_no_account(lab, fault):
    scripts = {
        "hangs": lambda _, command: SILENCE if command.verb == "check" else None,
        "refuses": lambda _, command: response(command, 2200) if command.verb == "login" else None,
        "refuses and closes": lambda _, command: response(command, 2501) if command.verb == "login" else None,
        "garbles": lambda _, command: "<html>" if command.verb == "check" else None,
    }
    primary, mirror = lab.backend(), lab.backend(scripts.get(fault))
    if fault == "dead":
        mirror.stop()
    gateway = mirrored(lab, primary, mirror, own={"max_waiting": 20, "timeout": "1s", "queue_timeout": "1s"})

    def work(_):
        client = gateway.session()
        return [client.expect(check()).availability for _ in range(50)]

    assert in_threads(work, range(4)) == [[[("a.test", "true")]] * 50] * 4
    assert gateway.get("/readyz")[0] == 200 and gateway.ctl("mirror")[0]["backlog"] <= 12
    outcome = results(gateway, 200)
    assert sum(outcome.values()) == 200 and not {"same", "different"} & set(outcome)
    assert {"dead": "unavailable", "hangs": "shed", "garbles": "failed"}.get(fault, "no_account") in outcome
    assert "refuses" not in fault or len(mirror.seen("login")) == 1
    mirror.stop()
    upgrade(gateway)


def test_the_rules_for_accounts_at_other_pools_apply(lab):
    (lab.folder / "password").write_text("other-pass-1")
    mirror = lab.backend(passwords={"renamed": "other-pass-1"})
    account = {"id": "renamed", "password_file": "password"}
    registrars = [lab.registrar(credentials={"new": account}), lab.registrar("ClientY", pools=["main"])]
    gateway = mirrored(lab, lab.backend(), mirror, registrars=registrars)
    for clid in ("ClientX", "ClientY"):
        gateway.session(clid).expect(check())
    assert results(gateway, 2) == {"same": 1, "no_account": 1}
    assert [each.named("clID") for each in mirror.seen("login")] == ["renamed"]


def test_the_thread_for_mirrors_comes_with_the_first_mirror(lab):
    def threads():
        return [each.read_text().strip() for each in pathlib.Path(f"/proc/{gateway.process.pid}/task").glob("*/comm")]

    primary = lab.backend()
    gateway = lab.gateway(primary)
    assert gateway.ctl("mirror") == [] and "eppgate-mirror" not in threads()
    gateway.reload(pools=[lab.pool(primary), lab.pool(lab.backend(), name="new", mirror_of="main")])
    gateway.session().expect(check())
    assert results(gateway, 1) == {"same": 1} and "eppgate-mirror" in threads()


def test_a_paused_mirror_keeps_transforms_and_a_promoted_one_gets_no_old_copy(lab):
    primary, mirror = lab.backend(), lab.backend(name="new")
    gateway = mirrored(lab, primary, mirror, own={"mirror": {"transforms": True}})
    client = gateway.session()
    gateway.ctl("pause", "new")
    client.expect(create("kept.test"))
    assert gateway.ctl("mirror")[0]["backlog"] == 1 and mirror.seen() == []
    gateway.ctl("resume", "new")
    assert results(gateway, 1) == {"same": 1}
    gateway.ctl("pause", "new")
    client.expect(create("late.test"))
    gateway.reload(pools=[lab.pool(mirror, name="new"), lab.pool(primary, mirror_of="new")])
    gateway.ctl("resume", "new")
    assert client.is_closed(), "its home has become a mirror"
    assert gateway.session().expect(check()).named("svTRID").startswith("new-")
    until(lambda: gateway.metric("mirror_comparisons_total", pool="main", result="same"))
    assert [each.names for each in mirror.seen("create")] == [["kept.test"]]


@pytest.mark.parametrize("swaps", [True, False])
def test_a_reload_that_changes_the_mirror_sheds_its_waiting_transforms(lab, swaps):
    primary, mirror = lab.backend(), lab.backend()
    gateway = mirrored(lab, primary, mirror, own={"mirror": {"transforms": True}})
    gateway.ctl("pause", "new")
    gateway.session().expect(create())
    serving, copying = (mirror, primary) if swaps else (primary, mirror)
    gateway.reload(pools=[lab.pool(serving), lab.pool(copying, name="new", mirror_of="main", mirror={"transforms": swaps})])
    gateway.ctl("resume", "new")
    assert results(gateway, 1) == {"shed": 1} and len(primary.seen("create")) == 1 and mirror.seen() == []


def test_an_old_process_finishes_its_copies_and_ctl_counts_them(lab):
    released = threading.Event()
    mirror = lab.backend(held_until(released))
    gateway = mirrored(lab, lab.backend(), mirror, own={"mirror": {"transforms": True}})
    client, names = gateway.session(), [f"n{number}.test" for number in range(5)]
    for name in names:
        client.expect(create(name))
    client.close()
    upgrade(gateway)
    until(lambda: gateway.ctl("mirror")[0]["backlog"] == 5)
    released.set()
    until(lambda: gateway.process.poll() == 0)
    assert results(gateway, 5) == {"same": 5} and [each.names[0] for each in mirror.seen()] == names
    assert gateway.ctl("mirror")[0]["backlog"] == 0 and len(mirror.seen("login")) == len(mirror.seen("logout"))


def test_a_stop_says_what_a_mirror_has_missed(lab):
    gateway = mirrored(lab, lab.backend(), lab.backend(), own={"mirror": {"transforms": True}})
    gateway.ctl("pause", "new", "1h")
    gateway.session().expect(create())
    gateway.process.terminate()
    gateway.logged("1 copied transforms unanswered")
    until(lambda: gateway.process.poll() == 0)


@pytest.mark.parametrize(
    "own, more, message",
    [
        ({}, {"routes": [{"suffix": "test", "pool": "new"}]}, "is a mirror, which serves no registrar"),
        ({"mirror_of": "new"}, {}, "is a mirror"),
        ({"mirror_of": "mian"}, {}, "did you mean 'main'"),
        ({"backends": "127.0.0.1:1", "mirror": {"transforms": True}}, {}, "would get transforms twice"),
        ({"replica_of": "main"}, {}, "not both"),
        ({"protocol": "nomulus"}, {}, "a mirror needs shared links"),
        ({"mirror": {"share": 10}}, {}, "share takes 0% to 100%"),
        ({"mirror": {"ignore": "nope:name"}}, {}, "unknown prefix"),
    ],
)
def test_mistakes_are_named(lab, own, more, message):
    pools = [lab.pool("127.0.0.1:1"), lab.pool("127.0.0.1:2", **{"name": "new", "mirror_of": "main", **own})]
    (lab.folder / "own.yaml").write_text(yaml.safe_dump(lab.settings(pools=pools, **more)))
    result = eppgate("check", "-c", lab.folder / "own.yaml")
    assert result.returncode == 1 and message in result.stderr
