"""Checks that wait for a shared link go as one, and each session gets its own part."""
import threading

import pytest

from backend import DROP, check_data, held_until, response
from frames import NS, check, create, element, on
from lab import records, until


class Queue:
    """A gateway whose only link is busy until the commands have been sent, each on a session of its own."""

    def __init__(self, lab, script=None, pool=None, **settings):
        self.release = threading.Event()
        hold = held_until(self.release)
        self.backend = lab.backend(lambda link, command: hold(link, command) or (script and script(link, command)))
        pool = {"sessions": "shared", "links": 1, "merge_checks": 5, "timeout": "60s", **(pool or {})}
        self.gateway = lab.gateway(self.backend, workers=1, pool=pool, **settings)

    def replies_to(self, *commands, senders=None):
        self.release.clear()
        clients = [self.gateway.session(each) for each in senders or ["ClientX"] * len(commands)]
        for clid in set(senders or ["ClientX"]):
            before = len(self.backend.seen("create"))
            self.gateway.session(clid).send(create())
            until(lambda: len(self.backend.seen("create")) > before)
        for number, (client, command) in enumerate(zip(clients, commands), 1):
            client.send(command)
            until(lambda: self.gateway.metric("queued_commands") == number)
        self.release.set()
        return [client.read() for client in clients]

    def asked(self):
        return [each.names for each in self.backend.seen("check")]


def test_each_session_gets_its_own_part(lab):
    def backwards(_, command):
        return response(command, data=check_data(command.names[::-1]), svtrid="registry-7") if command.verb == "check" else None

    limit = {"rate_limit": {"name": "all", "match": {"commands": "check"}, "limit": 9, "window": "1h"}}
    queue = Queue(lab, backwards, audit={"path": "audit.log"}, filters=[limit])
    asked = [["a.test", "taken.test"], ["taken.test"], ["c.test", "a.test", "c.test"]]
    replies = queue.replies_to(*[check(*names, trid=f"own-{number}") for number, names in enumerate(asked)])
    assert queue.asked() == [["a.test", "taken.test", "c.test"]]
    for number, (reply, names) in enumerate(zip(replies, asked)):
        assert reply.valid().all("//domain:cd/domain:name") == names
        assert reply.all("//domain:name/@avail") == ["false" if name == "taken.test" else "true" for name in names]
        assert (reply.trid, reply.named("svTRID")) == (f"own-{number}", f"registry-7~{number + 1}")
    rows = until(lambda: len(found := [row for row in records(lab) if row["command"] == "check"]) == 3 and found)
    assert {(row["merged_cltrid"], row["merged_svtrid"]) for row in rows} == {(queue.backend.seen("check")[0].trid, "registry-7")}
    gateway = queue.gateway
    assert gateway.metric("commands_total", command="check") == gateway.metric("merged_checks_total", result="answered") == 3
    assert gateway.ctl("quota", "ClientX")[0]["used"] == 3


def test_frames_that_declare_ascii_stay_well_formed(lab):
    def in_ascii(_, command):
        reply = '<?xml version="1.0" encoding="US-ASCII"?>' + response(command, data=check_data(command.names))
        return reply.encode("ascii", "xmlcharrefreplace").decode() if command.verb == "check" else None

    queue = Queue(lab, in_ascii)
    replies = queue.replies_to(*[check(f"&#233;{each}.test", trid=f"&#233;-{each}").replace("UTF-8", "US-ASCII") for each in "ab"])
    assert queue.asked() == [["éa.test", "éb.test"]]
    assert [(each.valid().trid, each.all("//domain:name")) for each in replies] == [("é-a", ["éa.test"]), ("é-b", ["éb.test"])]


def test_only_like_checks_of_one_registrar_go_together(lab):
    queue = Queue(lab)
    commands = [
        check("a.test"),
        on("host", "check", "<~name>ns.a.test</~name>"),
        check("own.test", extension='<x:y xmlns:x="urn:own"/>'),
        check("own2.test", extension='<x:y xmlns:x="urn:own"/>'),
        check("A.test"),
        check("b.test", "c.test", "d.test"),
        check("e.test", "f.test"),
        check("other.test"),
    ]
    assert {each.code for each in queue.replies_to(*commands, senders=["ClientX"] * 7 + ["ClientY"])} == {1000}
    merged = [["a.test", "b.test", "c.test", "d.test"], ["A.test", "e.test", "f.test"]]
    assert sorted(queue.asked()) == sorted([*merged, ["ns.a.test"], ["own.test"], ["own2.test"], ["other.test"]])


def test_a_check_waits_for_no_other_while_a_link_is_free(lab):
    backend = lab.backend()
    client = lab.gateway(backend, pool={"sessions": "shared", "merge_checks": 5, "pipeline": 8}).session()
    client.expect(check("first.test"))
    client.send(check("a.test"), check("b.test"))
    assert [client.read().code, client.read().code] == [1000, 1000] and len(backend.seen("check")) == 3


def test_a_check_never_passes_a_transform_of_its_session(lab):
    backend = lab.backend()
    gateway = lab.gateway(backend, workers=1, pool={"sessions": "shared", "links": 1, "merge_checks": 5})
    client = gateway.session()
    client.send(check("a.test"), check("b.test"), create("c.test"), check("c.test"), check("d.test"))
    assert [client.read().code for _ in range(5)] == [1000] * 5
    assert [each.names for each in backend.seen()] == [["a.test", "b.test"], ["c.test"], ["c.test", "d.test"]]


def test_fees_are_handed_out_by_name(lab):
    sandbox = lab.sandbox()
    gateway = lab.gateway(sandbox, workers=1, pool={"sessions": "shared", "links": 1, "merge_checks": 5})
    client = gateway.session(extensions=[NS["fee"]])
    asked = element("fee:check", '<fee:command name="create"/>')
    client.send(*[check(name, extension=asked) for name in ("a.test", "premium.test")])
    assert [client.read().valid().all("//fee:fee") for _ in range(2)] == [["12.00"], ["120.00"]]
    assert gateway.metric("merged_checks_total", result="answered") == 2


FAULTS = {
    "an error": lambda command: response(command, 2005),
    "a hang-up": lambda command: DROP,
    "a name left out": lambda command: response(command, data=check_data(command.names[:1])),
    "an added variant": lambda command: response(command, data=check_data([*command.names, "variant.test"])),
    "an unknown extension": lambda command: response(command, data=check_data(command.names), extension='<y xmlns="urn:own"/>'),
    "ill-formed XML": lambda command: response(command, data=check_data(command.names) + "&"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_after_a_fault_each_check_goes_as_it_came(lab, fault):
    queue = Queue(lab, lambda _, command: FAULTS[fault](command) if len(command.names) > 1 else None, pool={"retries": 0})
    commands = [check(name) for name in ("a.test", "b.test", "c.test")]
    assert [each.all("//domain:cd/domain:name") for each in queue.replies_to(*commands)] == [["a.test"], ["b.test"], ["c.test"]]
    assert [each.text for each in queue.backend.seen("check")[1:]] == commands
    assert queue.gateway.metric("merged_checks_total", result="repeated") == 3


def test_a_bad_name_harms_no_other_and_stops_the_merging_for_a_while(lab):
    backend = lab.backend(lambda _, command: response(command, 2005) if "bad.test" in command.names else None)
    gateway = lab.gateway(backend, workers=1, pool={"sessions": "shared", "links": 1, "merge_checks": 2})
    client = gateway.session()
    client.send(*[check(name) for name in ["bad.test", "good.test"] * 10])
    assert [client.read().code for _ in range(20)] == [2005, 1000] * 10 and len(backend.seen("check")) <= 23


def test_a_long_svtrid_stays_valid_and_unique(lab):
    def answer(_, command):
        return response(command, data=check_data(command.names), svtrid="7" * 64) if command.verb == "check" else None

    queue = Queue(lab, answer)
    ids = {each.valid().named("svTRID") for each in queue.replies_to(check("a.test"), check("b.test"))}
    assert len(ids) == 2 and all(each.startswith("7" * 40) and len(each) <= 64 for each in ids)


def test_merged_checks_take_one_turn_and_count_as_several(lab):
    queue = Queue(lab, pool={"max_in_flight": 1})
    queue.replies_to(check("a.test"), check("b.test"), check("c.test"))
    assert len(queue.asked()) == 1
    assert queue.gateway.metric("fair_turns_total") == len(queue.backend.seen("login")) + 4


def test_the_log_suggests_pipeline_once(lab):
    gateway = lab.gateway(lab.backend())
    lockstep, eager = gateway.session(), gateway.session()
    lockstep.expect(check())
    gateway.reload()
    gateway.logged("reloaded")
    assert "set pipeline" not in gateway.log
    eager.send(*[check() for _ in range(6)])
    assert [eager.read().code for _ in range(6)] == [1000] * 6
    gateway.reload()
    gateway.logged("revision 3")
    assert gateway.log.count("set pipeline") == 1
