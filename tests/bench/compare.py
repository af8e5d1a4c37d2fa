"""Measures eppgate against HAProxy, nginx and libxml2 in one run, and how its cost grows. Prints Markdown."""
import argparse
import contextlib
import functools
import json
import math
import operator
import os
import pathlib
import resource
import statistics
import subprocess
import sys
import tempfile

from client import Client, context_for
from incident import INCIDENT_SECONDS, Incident
from lab import Lab, in_threads
from pki import Pki
from plot import bar_chart
from reports import measure_reports
from rig import BUILD, PROXY_CORE, Load, pinned, rig_in
from shares import Contest

PEERS = ("haproxy", "nginx")
SHARED = {"sessions": "shared", "links": 2, "pipeline": 256}
EARLIER = ", the earlier program"
COMPARED = ("cpu_us", "per_second", "p99_us")


def progress(text):
    print(f"  ... {text}", file=sys.stderr, flush=True)


def medians(samples):
    return {key: statistics.median(each[key] for each in samples) for key in samples[0]}


def cpu_of_resumed_session(proxy, context, count=50):
    """From the handshake through the login to the close."""
    session = None
    for number in range(count + 1):
        if number == 1:
            before = proxy.cpu_seconds()
        client = Client(("127.0.0.1", proxy.port), context, session=session).log_in("Client0")
        assert client.socket.session_reused == (number > 0)
        session = client.socket.session
        with contextlib.suppress(OSError):
            client.socket.unwrap()
        client.close()
    return (proxy.cpu_seconds() - before) / count


class Comparison:
    def __init__(self, folder, options):
        self.folder, self.options = folder, options
        self.pki = Pki(folder, use_rsa=True)
        self.ratios, self.details, self.growth, self.changes = [], [], [], []

    def rig(self):
        return rig_in(self.folder, self.pki)

    def interleaved(self, title, contenders, delays=(), working=None, **load):
        """`contenders` maps a label to the proxy's name, its settings and any load options of its own."""
        ours = [label for label, (name, *_) in contenders.items() if name == "eppgate" and self.options.against]
        for label in ours:
            name, settings, *own = contenders[label]
            contenders = {**contenders, label + EARLIER: (name, {**settings, "program": self.options.against}, *own)}
        with self.rig() as rig:
            backends, loads = rig.working_backend(working) if working else rig.backends(*delays), {}
            for label, (name, settings, *own) in contenders.items():
                progress(f"{title}: starting {label}")
                loads[label] = Load(rig, getattr(rig, name)(backends, **settings), **{**load, **dict(*own)})
                loads[label].measure(0.3)
            samples = {label: [] for label in loads}
            for number in range(self.options.rounds):
                progress(f"{title}: round {number + 1} of {self.options.rounds}")
                for label, each in loads.items():
                    samples[label].append(each.measure(self.options.seconds))
        for label in ours:
            rounds = list(zip(samples[label], samples.pop(label + EARLIER)))
            self.changes.append((title, label, medians([{key: now[key] / then[key] for key in COMPARED} for now, then in rounds])))
        return {label: medians(each) for label, each in samples.items()}

    def makers(self):
        """How to start each contender, by its name."""
        makers = {name: operator.attrgetter(name) for name in ("eppgate", *PEERS)}
        if self.options.against:
            makers["earlier"] = lambda rig: functools.partial(rig.eppgate, program=self.options.against)
        return makers

    def note_change(self, title, key, figures):
        if "earlier" in figures:
            self.changes.append((title, "eppgate", {key: figures["eppgate"] / figures["earlier"]}))

    def against_peers(self, title, variants, peers=PEERS, for_all=None, **load):
        contenders = {label: ("eppgate", settings) for label, settings in variants.items()} | {name: (name, {}) for name in peers}
        contenders = {label: (name, {**settings, **(for_all or {})}) for label, (name, settings) in contenders.items()}
        results = self.interleaved(title, contenders, **load)
        self.details += [(title, label, figures) for label, figures in results.items()]
        return results

    def ratio(self, work, ours, peer, unit, target, more_is_better=False):
        """`ours` and `peer` are costs. With `more_is_better` the target is for peer / ours."""
        value = peer / ours if more_is_better else ours / peer
        met = value >= target if more_is_better else value <= target
        self.ratios.append(
            (
                work,
                f"{ours:,.3g} {unit}" if ours < 1000 else f"{ours:,.0f} {unit}",
                f"{peer:,.3g} {unit}" if peer < 1000 else f"{peer:,.0f} {unit}",
                value,
                f"{target} or {'more' if more_is_better else 'less'}",
                "met" if met else "**missed**",
                ours / peer,
            )
        )

    def tail_against_haproxy(self, work, results, ours, percentile, target):
        self.ratio(work, results[ours][percentile] / 1000, results["haproxy"][percentile] / 1000, "ms", target)

    def lockstep(self):
        variants = {"eppgate": {}, "eppgate, shared links": {"pool": SHARED}, "eppgate without io_uring": {"io_uring": False}}
        results = self.against_peers("256 lockstep sessions", variants, sessions=256)
        peer = min(results[name]["cpu_us"] for name in PEERS)
        self.ratio("256 lockstep sessions, dedicated links: CPU a command", results["eppgate"]["cpu_us"], peer, "µs", 1.3, True)
        self.ratio("The same on shared, pipelined links", results["eppgate, shared links"]["cpu_us"], peer, "µs", 2.0, True)

    def paced(self):
        results = self.against_peers("256 sessions at 4,000 a second", {"eppgate": {}}, sessions=256, interval_ms=64)
        peer = min(results[name]["cpu_us"] for name in PEERS)
        self.ratio("The same sessions at 4,000 commands a second: CPU a command", results["eppgate"]["cpu_us"], peer, "µs", 1.0, True)

    def pipelined(self):
        variants = {
            "eppgate": {"pool": {"pipeline": 32}},
            "eppgate, shared links": {"pool": {**SHARED, "pipeline": 1024}},
            "eppgate, pipeline: 1": {},
        }
        results = self.against_peers("64 sessions, 16 deep", variants, sessions=64, depth=16)
        self.against_peers("The same, all with one clTRID", {"eppgate": variants["eppgate"]}, [], sessions=64, depth=16, one_cltrid=1)
        peer = min(results[name]["cpu_us"] for name in PEERS)
        self.ratio("64 sessions 16 deep, with pipeline: 32: CPU a command", results["eppgate"]["cpu_us"], peer, "µs", 1.0, True)

    def https(self):
        ours = {"listeners": [Lab(self.folder, self.pki).listener(transport="https")]}
        results = self.against_peers("256 sessions over HTTPS", {"eppgate": ours}, ["nginx_http"], sessions=256, http=1)
        cpu = [results[name]["cpu_us"] for name in ("eppgate", "nginx_http")]
        self.ratio("256 keep-alive sessions over HTTPS, against nginx: CPU a command", *cpu, "µs", 1.0, True)

    def mirror(self):
        variants = {"eppgate": {}, "eppgate, a dead mirror": {"mirror": "dead"}, "eppgate, a live mirror": {"mirror": "live"}}
        results = self.against_peers("256 lockstep sessions, mirrored", variants, [], sessions=256)
        cpu = [results[label]["cpu_us"] for label in ("eppgate, a dead mirror", "eppgate")]
        self.ratio("256 lockstep sessions with a dead mirror, against none: CPU a command", *cpu, "µs", 1.05)

    def reports(self):
        progress(f"reports on {self.options.records:,} records")
        self.growth += measure_reports(self.folder, self.options.records)

    def merged(self):
        variants = {"eppgate": {"pool": {"sessions": "shared", "merge_checks": 10}}}
        results = self.against_peers("40 sessions, one database", variants, ["haproxy"], working="database", sessions=40, new_values=1)
        ours, theirs = (1e6 / results[name]["per_second"] for name in ("eppgate", "haproxy"))
        self.ratio("40 sessions on one database, with merged checks, against HAProxy: time a check", ours, theirs, "µs", 2.5, True)

    def day(self):
        if not os.environ.get("EPPGATE_CORPUS"):
            return progress("EPPGATE_CORPUS is not set, so a registry's day is skipped")
        usual = {"registrars": 50, "audit": {"path": "audit.log"}}
        variants = {"eppgate": usual, "eppgate without audit": {"registrars": 50}}
        load = {"working": "day", "sessions": 200, "registrars": 50, "mix": 1}
        results = self.against_peers("A registry's day", variants, for_all={"backend_tls": True}, **load)
        peer = min(results[name]["cpu_us"] for name in PEERS)
        self.ratio("A registry's day, with the audit log: CPU a command", results["eppgate"]["cpu_us"], peer, "µs", 1.2, True)

    def resumed(self):
        progress("resumed sessions")
        context = context_for(self.pki.ca, self.pki.clients["ClientX"])
        context.set_ecdh_curve("prime256v1")
        with self.rig() as rig:
            backends = rig.backends()
            proxies = {name: maker(rig)(backends) for name, maker in self.makers().items()}
            cpu = {name: [] for name in proxies}
            for _ in range(self.options.rounds):
                for name, proxy in proxies.items():
                    cpu[name].append(cpu_of_resumed_session(proxy, context) * 1e6)
        cpu = {name: statistics.median(each) for name, each in cpu.items()}
        self.note_change("A resumed session", "cpu_us", cpu)
        self.ratio("A resumed session, one at a time: CPU", cpu["eppgate"], min(cpu[name] for name in PEERS), "µs", 1.0)

    def single(self):
        results = self.against_peers("One session", {"eppgate": {}}, sessions=1)
        self.ratio("One session: p50", results["eppgate"]["p50_us"], min(results[name]["p50_us"] for name in PEERS), "µs", 1.1)

    def validation(self):
        progress("scan and validation")
        output = subprocess.run(
            [
                *pinned(PROXY_CORE),
                BUILD / "bench_validation",
                "--benchmark_format=json",
                "--benchmark_min_time=0.05",
                f"--benchmark_repetitions={self.options.rounds}",
                "--benchmark_enable_random_interleaving=true",
            ],
            check=True,
            capture_output=True,
            text=True,
        ).stdout
        samples = {}
        for run in json.loads(output)["benchmarks"]:
            assert not run.get("error_occurred"), run
            if run["run_type"] == "iteration":
                samples.setdefault(run["name"], []).append(run["cpu_time"])
        times = {name: statistics.median(each) for name, each in samples.items()}
        if "corpus/eppgate" in times:
            self.ratio(
                f"Scan and validation, against libxml2 (RapidXML's bare parse: {times['corpus/rapidxml'] / 1000:.2f} µs)",
                times["corpus/eppgate"] / 1000,
                times["corpus/libxml2"] / 1000,
                "µs",
                15,
                True,
            )
            ours, theirs = times["stream/eppgate"] / 1000, times["stream/libxml2"] / 1000
            self.ratio("The same for clients' streams, with few shapes and new values", ours, theirs, "µs", 25, True)
        else:
            progress("EPPGATE_CORPUS is not set, so the comparison with libxml2 is skipped")
        for shape in sorted({name.split("/")[1] for name in times if name.startswith("growth/")}):
            self.growth.append(
                (
                    f"Validating a frame full of {shape}, ns a byte",
                    {"100 kB": times[f"growth/{shape}/100000"], "1 MB": times[f"growth/{shape}/1000000"]},
                )
            )

    def sessions(self):
        """4,000 sessions come in batches, to each proxy in turn."""
        batch, batches = 200, 20
        with self.rig() as rig:
            backends = rig.backends()
            proxies = {name: maker(rig)(backends) for name, maker in self.makers().items()}
            for proxy in proxies.values():
                Load(rig, proxy, sessions=50).measure(0.05)
            at_first = {name: proxy.resident_bytes() for name, proxy in proxies.items()}
            cpu = {name: [] for name in proxies}
            for number in range(batches):
                progress(f"new sessions: batch {number + 1} of {batches}")
                for name, proxy in proxies.items():
                    before = proxy.cpu_seconds()
                    load = Load(rig, proxy, sessions=batch, interval_ms=50)
                    cpu[name].append((proxy.cpu_seconds() - before) / batch * 1e6)
                    load.measure(0.05)
            memory = {
                name: (proxy.resident_bytes() - at_first[name]) / (batch * batches) / 1024 for name, proxy in proxies.items()
            }
        cpu = {name: statistics.median(each) for name, each in cpu.items()}
        self.note_change("A new session", "cpu_us", cpu)
        self.note_change("An idle session", "memory", memory)
        self.ratio("A new session (full handshake and login): CPU", cpu["eppgate"], min(cpu[name] for name in PEERS), "µs", 0.9)
        self.ratio(
            f"Memory an idle session, at 4,000, against HAProxy (nginx: {memory['nginx']:.0f} KiB)",
            memory["eppgate"],
            memory["haproxy"],
            "KiB",
            1.0,
        )

    def slow_backend(self):
        pool = {"sessions": "shared", "links": 20, "balance": "latency"}
        results = self.against_peers(
            "One slow backend of three",
            {"eppgate, shared links": {"pool": pool}},
            ["haproxy"],
            delays=(2, 2, 40),
            sessions=60,
            interval_ms=50,
        )
        self.tail_against_haproxy(
            "One of three backends 20 times slower, against HAProxy: p90", results, "eppgate, shared links", "p90_us", 0.2
        )

    def half_sick(self):
        for fault, words in (("hangs", "backends hangs on creates"), ("fails", "answers creates with 2400")):
            progress(f"one of three {words}, for {INCIDENT_SECONDS} s")
            with self.rig() as rig:
                ours, theirs = in_threads(Incident.run, [Incident(rig, name, fault) for name in ("eppgate", "haproxy")])
            self.ratio(f"One of three {words}, against HAProxy: commands lost", ours, theirs, "", 0.1)

    def shares(self):
        for count, words, target in ((1, "one proxy", 2), (3, "three proxies", 5)):
            points = {}
            for name in ("eppgate", "haproxy"):
                progress(f"shares on {words}: {name}")
                with self.rig() as rig:
                    points[name] = Contest(rig, name, count).run()
            ours, theirs = points.values()
            self.ratios.append(
                (
                    f"Registrars on {words}, against HAProxy: worst miss of a fair share",
                    f"{ours:.1f} points",
                    f"{theirs:.1f} points",
                    ours / theirs,
                    f"{target} points or less",
                    "met" if ours <= target else "**missed**",
                    ours / theirs,
                )
            )

    def storm(self):
        samples = {name: [] for name in self.makers()}
        for number in range(self.options.storms):
            for name, own in samples.items():
                progress(f"1,000 reconnects: {name}, round {number + 1} of {self.options.storms}")
                with self.rig() as rig:
                    proxy = self.makers()[name](rig)(rig.backends())
                    steady = Load(rig, proxy, sessions=100, interval_ms=20, forgive_timer=1)
                    steady.begin(1.5)  # less than the storm lasts
                    Load(rig, proxy, yielding=True, sessions=1000, at_once=1000)
                    own.append({**steady.result(), "cpu_us": math.nan})
        results = {name: medians(each) for name, each in samples.items()}
        self.note_change("1,000 reconnects", "p99_us", {name: each["p99_us"] for name, each in results.items()})
        self.details += [("100 sessions while 1,000 reconnect", *each) for each in results.items()]
        self.tail_against_haproxy(
            "1,000 clients reconnect at once, against HAProxy: p99 of the others", results, "eppgate", "p99_us", 0.5
        )

    def grow(self, title, variants, proxy="eppgate", **load):
        """`variants` maps a label to settings and load options."""
        results = self.interleaved(
            title, {label: (proxy, *variant) for label, variant in variants.items()}, **{"sessions": 256, **load}
        )
        self.growth.append((title, {label: figures["cpu_us"] for label, figures in results.items()}))

    def scaling(self):
        busy = {f"{n:,}": ({}, {"sessions": n}) for n in (100, 1000, 9000)}
        self.grow("Busy sessions, µs a command", busy)
        self.grow("Busy sessions, nginx for scale, µs a command", busy, "nginx")
        self.grow(
            "Registrars over 3,000 sessions, µs a command",
            {f"{n:,}": ({"registrars": n}, {"registrars": n}) for n in (10, 3000)},
            sessions=3000,
        )
        routes, reserved = {}, {}
        for count in (10, 100000):
            routes[f"{count:,}"] = ({"routes": [{"suffix": [f"zone-{n}.test" for n in range(count)], "pool": "main"}]},)
            (self.folder / f"reserved-{count}").write_text("".join(f"name-{n}.test\n" for n in range(count)))
            reserved[f"{count:,}"] = ({"filters": [{"reserved_names": {"file": f"reserved-{count}"}}]},)
        self.grow("Routed suffixes, µs a command", routes)
        self.grow("Reserved names, µs a command", reserved)
        self.grow("Size of the command, µs a command", {"350 B": ({}, {"names": 1}), "3.5 kB": ({}, {"names": 73})})
        self.grow("Audit, µs a command", {"off": ({},), "on": ({"audit": {"path": "audit.log"}},)})
        self.grow("Workers (the second shares its core with the load), µs a command", {"one": ({},), "two": ({"workers": 2},)})

    def report(self):
        print("\n| Work | eppgate | Peer | Ratio | Target | |\n|---|--:|--:|--:|---|---|")
        for work, ours, peer, value, target, verdict, _ in self.ratios:
            print(f"| {work} | {ours} | {peer} | {value:.2f} | {target} | {verdict} |")
        if self.details:
            print("\n| Load | Proxy | Commands/s | CPU µs a command | p50 µs | p90 µs | p99 µs |\n|---|---|--:|--:|--:|--:|--:|")
        for title, label, each in self.details:
            cpu = "" if math.isnan(each["cpu_us"]) else f"{each['cpu_us']:.2f}"
            latencies = " | ".join(f"{each[key]:,.0f}" for key in ("p50_us", "p90_us", "p99_us"))
            print(f"| {title} | {label} | {each['per_second']:,.0f} | {cpu} | {latencies} |")
        if self.changes:
            print(f"\n| Over {self.options.against} | | CPU | Commands a second | p99 | Memory |\n|---|---|--:|--:|--:|--:|")
        for title, label, ratios in self.changes:
            cells = " | ".join(f"{ratios[key]:.3f}" if key in ratios else "" for key in (*COMPARED, "memory"))
            print(f"| {title} | {label} | {cells} |")
        if self.growth:
            print("\n| What grows | Cost |\n|---|---|")
        for title, costs in self.growth:
            print(f"| {title} | {'; '.join(f'{label}: {cost:.2f}' for label, cost in costs.items())} |")
        if self.options.plot and self.ratios:
            self.options.plot.write_text(bar_chart([(row[0].split(" (")[0], row[-1]) for row in self.ratios]))


def main():
    parts = (
        "lockstep paced pipelined https mirror day merged validation sessions resumed single slow_backend half_sick shares storm "
        "scaling reports"
    ).split()
    parser = argparse.ArgumentParser(prog="./run bench", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--rounds", type=int, default=21)
    parser.add_argument("--storms", type=int, default=7, help="rounds of 1,000 reconnects")
    parser.add_argument("--seconds", type=float, default=0.3, help="of each round")
    parser.add_argument("--records", type=int, default=10_000_000, help="for the reports")
    parser.add_argument("--against", metavar="PROGRAM", help="an earlier eppgate, to run in turn with today's under the same load")
    parser.add_argument("--plot", type=pathlib.Path, help="write the ratios as an SVG file")
    options = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    if len(os.sched_getaffinity(0)) < 2:
        progress("with one core, the proxy shares it with the load")
    with tempfile.TemporaryDirectory() as folder:
        comparison = Comparison(pathlib.Path(folder), options)
        try:
            for part in options.only:
                getattr(comparison, part)()
        finally:  # an interrupted run still shows what it measured
            comparison.report()


if __name__ == "__main__":
    main()
