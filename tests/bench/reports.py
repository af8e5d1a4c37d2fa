"""Times the reports on a made-up month of audit records, beside jq counting the same commands."""

import csv
import datetime
import gzip
import json
import random
import subprocess
import time

from lab import PROGRAM
from rig import PROXY_CORE, pinned

JQ = (
    'reduce (inputs | select(.type == "result" and .code and (.time | startswith("2030-01"))'
    ' and any(.names[]; endswith(".test")))) as $r'
    " ({}; .[$r.command] += 1)"
)


def write_month(path, count):
    """Gzipped, as logrotate leaves it."""
    chance, start = random.Random(1), datetime.datetime(2030, 1, 1)
    with gzip.open(path, "wt", compresslevel=1) as file:
        for first in range(0, count, 1000):
            at = (start + datetime.timedelta(days=31) * first / count).isoformat(timespec="milliseconds")
            file.write("".join(record(number, at, chance) for number in range(first, min(first + 1000, count))))


def record(number, at, chance):
    bits = chance.getrandbits(40)
    command, tld = ("check", "check", "info", "create")[bits % 4], ("test", "example")[bits >> 2 & 1]
    return (
        f'{{"v":1,"type":"result","time":"{at}Z","id":"5c1f0e6d2b7a9c34-{bits % 200}-{number}","session":{bits % 200},'
        f'"registrar":"Client{bits % 50}","listener":"main","address":"192.0.2.{bits % 50}","certificate":"{bits % 50:064x}",'
        f'"command":"{command}","object":"domain","class":"{"transform" if command == "create" else "query"}",'
        f'"names":["n{bits:x}.{tld}"],"cltrid":"client-{number}","outcome":"success","code":1000,'
        f'"svtrid":"server-{number}","delivered":true,"backends":["main/10.0.0.1:700"],"duration_us":{bits % 90000 + 100},'
        f'"backend_duration_us":{bits % 90000}}}\n'
    )


def timed(folder, *command, stdin=None):
    """Returns what it prints, its seconds and its greatest memory in MiB."""
    began, peak = time.monotonic(), folder / "peak"
    wrapped = [*pinned(PROXY_CORE), "/usr/bin/time", "-f", "%M", "-o", peak, *command]
    printed = subprocess.run(wrapped, stdin=stdin, check=True, capture_output=True, text=True).stdout
    return printed, time.monotonic() - began, int(peak.read_text()) / 1024


def measure_reports(folder, count):
    """jq is spared the unpacking, which runs beside it on another core."""
    whole, tenth = folder / "month.gz", folder / "tenth.gz"
    write_month(whole, count)
    write_month(tenth, count // 10)
    activity = [PROGRAM, "report", "activity", "--tld", "test", "--month", "2030-01"]
    runs = {"activity": timed(folder, *activity, whole), "sla": timed(folder, PROGRAM, "report", "sla", whole)}
    with subprocess.Popen(["zcat", whole], stdout=subprocess.PIPE) as unpacking:
        runs["jq"] = timed(folder, "jq", "-n", JQ, stdin=unpacking.stdout)
    (ours,) = csv.DictReader(runs["activity"][0].splitlines())
    assert {name: int(ours[f"srs-dom-{name}"]) for name in ("check", "info", "create")} == json.loads(runs["jq"][0])
    memory = {name: each[2] for name, each in runs.items()} | {"activity on a tenth": timed(folder, *activity, tenth)[2]}
    return [
        (f"Reports on {count:,} gzipped records, seconds", {name: each[1] for name, each in runs.items()}),
        ("The same, greatest memory in MiB", memory),
    ]
