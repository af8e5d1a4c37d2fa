"""ICANN's figures from audit logs."""

import csv
import gzip
import json
import threading

import pytest

import frames
from backend import DROP, held_until
from frames import check, create, element, info, on
from lab import eppgate, records, until

TRANSFERS = [f"transfer-{op}" for op in ("approve", "cancel", "query", "reject", "request")]
COLUMNS = [
    *[f"srs-dom-{each}" for each in ("check", "create", "delete", "info", "renew", "rgp-restore-report", "rgp-restore-request")],
    *[f"srs-dom-{each}" for each in (*TRANSFERS, "update")],
    *[f"srs-host-{each}" for each in ("check", "create", "delete", "info", "update")],
    *[f"srs-cont-{each}" for each in ("check", "create", "delete", "info", *TRANSFERS, "update")],
]


def report(*arguments, **options):
    result = eppgate("report", *arguments, **options)
    assert result.returncode == 0, result.stderr
    return list(csv.DictReader(result.stdout.splitlines())), result.stderr


def activity(*arguments, tld="test", month="2030-01", **options):
    (row,), notes = report("activity", "--tld", tld, "--month", month, *arguments, **options)
    assert list(row) == COLUMNS
    return {name: int(count) for name, count in row.items() if count != "0"}, notes


def line(command="check", time="2030-01-15T12:00:00.000Z", **fields):
    """A record as release 1.0.0 wrote it, unless it is given newer fields."""
    usual = {"registrar": "ClientX", "object": "domain", "names": ["a.test"], "code": 1000, "backends": ["main/a:1"], "duration_us": 1000}
    record = {"v": 1, "type": "result", "time": time, "command": command, **usual, **fields}
    return json.dumps({key: value for key, value in record.items() if value is not None}, separators=(",", ":")) + "\n"


def file_of(lab, name, *lines):
    (lab.folder / name).write_bytes(b"".join(each.encode() if isinstance(each, str) else each for each in lines))
    return lab.folder / name


def command_for(column):
    _, kind, verb, *rest = column.split("-")
    prefix = {"dom": "domain", "host": "host", "cont": "contact"}[kind]
    key = "<~id>holder-1</~id>" if kind == "cont" else "<~name>A.Test.</~name>"
    if verb == "rgp":
        return on(prefix, "update", key, extension=element("rgp:update", f'<rgp:restore op="{rest[-1]}"/>'))
    return on(prefix, verb, key, *rest)


def test_each_command_counts_in_its_own_column(lab):
    gateway = lab.gateway(lab.backend(), audit={"path": "audit.log"}, validation={"mode": "well_formed"})
    client, expected = gateway.session(), {column: number + 1 for number, column in enumerate(COLUMNS)}
    for column, count in expected.items():
        for _ in range(count):
            client.expect(command_for(column))
    for frame in (check("a.test", "b.test", "a.example", "a.рф"), info("a.contest"), info("4.3.2.1.4.4.e164.arpa"), frames.poll()):
        client.ask(frame)
    gateway.end()
    file, month = lab.folder / "audit.log", records(lab)[-1]["time"][:7]
    counts, notes = activity(file, month=month)
    assert counts == {**expected, "srs-dom-check": 2} and "warning" not in notes
    assert [each["tlds"] for each in records(lab) if "tlds" in each] == [["arpa"]]
    others = {column: count for column, count in expected.items() if "-dom-" not in column}
    for tld, column in (("example", "check"), ("РФ", "check"), (".xn--p1ai", "check"), ("arpa", "info"), ("e164.arpa", "info")):
        assert activity(file, month=month, tld=tld)[0] == {**others, f"srs-dom-{column}": 1}
    mistyped, warnings = activity(file, "--pool", "other", month=month, tld="tset")
    assert mistyped == {} and "no command went to the pool other" in warnings and "no command names a domain under tset" in warnings
    assert activity("--pool", "other", "--pool", "main", file, month=month)[0] == counts


def test_what_the_registry_never_saw_makes_up_the_difference(lab):
    released = threading.Event()
    backend = lab.backend(lambda link, command: DROP if command.names == ["lost.test"] else held_until(released, "info")(link, command))
    filters = [{"rule": {"match": {"name_pattern": "refused.test"}, "reject": {"code": 2306}}}]
    pool = {"sessions": "shared", "links": 1, "merge_checks": 10}
    gateway = lab.gateway(backend, pool=pool, workers=1, filters=filters, audit={"path": "audit.log", "strict": True})
    clients = [gateway.session() for _ in range(6)]
    clients[0].send(info())
    until(lambda: backend.seen("info"))
    for number, client in enumerate(clients[1:]):
        client.send(check(f"n{number}.test"))
    until(lambda: gateway.metric("queued_commands") == 5)
    released.set()
    assert [client.read().code for client in clients] == [1000] * 6 and len(backend.seen("check")) == 1
    clients[0].expect(create("refused.test"), 2306)
    clients[0].expect(create())
    clients[0].send(create("lost.test"))
    assert clients[0].is_closed()
    gateway.end()
    file, month = lab.folder / "audit.log", records(lab)[-1]["time"][:7]
    counts, notes = activity(file, month=month)
    assert counts == {"srs-dom-check": 5, "srs-dom-create": 2, "srs-dom-info": 1} and "never answered: 1" in notes
    assert activity("--unseen", file, month=month)[0] == {"srs-dom-check": 4, "srs-dom-create": 1}


def test_old_records_many_files_and_the_edges_of_a_month(lab):
    edges = ["2029-12-31T23:59:59.999Z", "2030-01-01T00:00:00.000Z", "2030-01-31T23:59:59.999Z", "2030-02-01T00:00:00.000Z"]
    plain = file_of(lab, "audit.log", *[line(time=each) for each in edges], line("update"), line("info", names=["***"]))
    packed = file_of(lab, "audit.log.1", gzip.compress(line("renew").encode()), gzip.compress(line("renew", code=2303).encode()))
    counts, notes = activity(plain, packed, file_of(lab, "empty"), plain, "-", input=line("delete"))
    assert counts == {"srs-dom-check": 2, "srs-dom-update": 1, "srs-dom-renew": 2, "srs-dom-delete": 1}
    assert "srs-dom-update; its updates: 1" in notes and "do not show this one: 1" in notes and "read once" in notes


def test_torn_lines_are_named_and_passed_over(lab):
    whole = line()
    torn = file_of(lab, "torn", whole, whole[:50] + whole, b"\0\0\xff\n", "[]\n\n", line(v=2), "x" * (40 << 20) + "\n", whole, whole[:-9])
    packed = gzip.compress("".join(line("info", id=str(number**3)) for number in range(5000)).encode())
    counts, notes = activity(torn, file_of(lab, "cut.gz", packed[: len(packed) // 2]))
    assert counts["srs-dom-check"] == 3 and 1000 < counts["srs-dom-info"] < 4000
    assert all(f"torn:{number}: skipped" in notes for number in (2, 3, 4, 6, 7, 9)) and "cut.gz: unexpected end of file" in notes


def test_service_levels_by_class(lab):
    def at(minute, *arguments, **fields):
        return line(*arguments, time=f"2030-01-15T12:{minute:02}:30.000Z", **fields)

    file = file_of(
        lab,
        "audit.log",
        *[at(0, duration_us=1000 * number) for number in range(1, 97)],
        at(1, "poll", operation="ack", object=None, duration_us=2_000_000),
        at(1, "transfer", operation="query", duration_us=2_000_001),
        at(3, duration_us=10_000_000),
        at(4, code=2400),
        at(4, "logout", code=1500, backends=[], object=None),
        at(5, "create", code=None, outcome="unknown"),
        at(9, "create", code=2302, duration_us=3_000_000),
    )
    rows, notes = report("sla", file)
    by_class = {row.pop("class"): row for row in rows}
    wanted = ("commands", "within_limit", "percent_within_limit", "unanswered", "minutes_nothing_served", "minutes_without_commands")
    assert {name: [row[column] for column in wanted] for name, row in by_class.items()} == {
        "session": ["1", "1", "100.000", "0", "0", "9"],
        "query": ["100", "97", "97.000", "2", "2", "6"],
        "transform": ["2", "1", "50.000", "1", "1", "8"],
        "all": ["103", "99", "96.116", "3", "3", "4"],
    }
    for column, exact in (("p50_ms", 49), ("p90_ms", 89), ("p99_ms", 2000.001), ("max_ms", 10000)):
        assert exact <= float(by_class["query"][column]) <= exact * 1.016
    assert "cannot see the network" in notes and "no record" in report("sla", "--month", "2030-02", file)[1]


def test_the_minutes_in_which_a_command_waited_in_vain_were_not_served(lab):
    file = file_of(lab, "audit.log", line(time="2030-01-15T23:58:00Z"), line(time="2030-01-16T00:03:10Z", duration_us=300_000_000))
    row = report("sla", file)[0][-1]
    assert (row["minutes_nothing_served"], row["minutes_without_commands"]) == ("5", "0")


@pytest.mark.parametrize("arguments", [["activity", "--tld", "test", "--month", "2030-01"], ["sla"]])
def test_registrars_text_stays_text_in_a_spreadsheet(lab, arguments):
    names = {"=1+1": "'=1+1", "@A1": "'@A1", "-2": "'-2", "007": "'007", 'a,"b";=1': 'a,"b";=1', "a\n=1": "a\\n=1", "\t=1": "'\\u0009=1"}
    rows, _ = report(*arguments, "--by-registrar", file_of(lab, "audit.log", *[line(registrar=each) for each in names]))
    assert {row["registrar"] for row in rows} == set(names.values())


def test_mistakes_stop_a_report_before_it_prints(lab):
    good, other = file_of(lab, "audit.log", line()), file_of(lab, "other.xz", b"\xfd7zXZ\0\n\x01\n\x02")
    for arguments, status, message in (
        (["--tld", "test", "--month", "2030-13", good], 2, "--month takes YYYY-MM"),
        (["--tld", "", "--month", "2030-01", good], 2, "--tld"),
        (["--month", "2030-01", good], 2, "--tld is required"),
        (["--tld", "test", "--month", "2030-01", good, lab.folder / "missing"], 1, "No such file"),
        (["--tld", "test", "--month", "2030-01", good, other], 1, "holds no audit record"),
        (["--tld", "test", "--month", "2030-01", file_of(lab, "log", '{"level":"info"}\n')], 1, "holds no audit record"),
    ):
        result = eppgate("report", "activity", *arguments)
        assert (result.returncode, result.stdout) == (status, "") and message in result.stderr
