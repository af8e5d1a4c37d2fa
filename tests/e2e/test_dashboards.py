"""Grafana's queries against a real Prometheus, the alert rules, and the status page in a browser."""
import contextlib
import itertools
import json
import os
import re
import socket
import urllib.parse

import pytest
import yaml
from selenium import webdriver
from selenium.webdriver.chrome.service import Service

from backend import response
from frames import check, create, login, logout
from lab import ROOT, Process, accepts, fetch, meanwhile, run, until

DASHBOARDS = ROOT / "dashboards"
VARIABLES = {"$__rate_interval": "20s", "$__range": "20s", "$instance": ".*", "$registrar": ".*", "$pool": ".*"}


def traffic(gateway):
    """Some of everything that a dashboard shows."""

    def work(done):
        for number in itertools.takewhile(lambda _: not done.is_set(), itertools.count()):
            client = gateway.session("ClientX" if number % 3 else "ClientY")
            for command in (*[check() for _ in range(20)], create(), create("refused.test"), "<epp", logout()):
                client.ask(command)
            client.close()
            accepts(gateway.address())

    return meanwhile(work)


def test_every_panel_and_recording_rule_has_data(lab):
    gateway = lab.gateway(
        pools=[lab.pool(lab.backend(), lab.backend(), max_in_flight=10), lab.pool(lab.backend(), name="new", mirror_of="main")],
        audit={"path": "/dev/null"},
        cluster={"redis": lab.redis().address},
        filters=[{"rule": {"match": {"name_pattern": "refused.test"}, "reject": {"code": 2306}}}],
    )
    port = lab.free_port()
    (lab.folder / "prometheus.yaml").write_text(
        yaml.safe_dump(
            {
                "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
                "rule_files": [str(DASHBOARDS / "rules.yaml")],
                "scrape_configs": [
                    {"job_name": "eppgate", "static_configs": [{"targets": [gateway.admin.removeprefix("http://")]}]}
                ],
            }
        )
    )
    Process(
        lab,
        ["prometheus", "--config.file=prometheus.yaml", "--storage.tsdb.path=data", f"--web.listen-address=127.0.0.1:{port}"],
        cwd=lab.folder,
    ).logged("ready to receive")

    def has_data(query):
        query = re.sub(r"\$\w+", lambda name: VARIABLES[name[0]], query).removesuffix(" or on () vector(0)")
        status, text = fetch(f"http://127.0.0.1:{port}/api/v1/query?" + urllib.parse.urlencode({"query": query}))
        assert status == 200, text
        return any(each["value"][1] != "NaN" for each in json.loads(text)["data"]["result"])

    rules = (DASHBOARDS / "rules.yaml").read_text()
    empty = re.findall(r"record: (\S+)", rules)
    for board in (json.loads(path.read_text()) for path in DASHBOARDS.glob("*.json")):
        empty += [target["expr"] for panel in board["panels"] for target in panel.get("targets", [])]
        empty += [
            '{}{{{}!=""}}'.format(*re.fullmatch(r"label_values\((\w+), (\w+)\)", each["query"]).groups())
            for each in board["templating"]["list"]
            if each["type"] == "query"
        ]
    assert len(empty) > 40

    def all_have_data():
        empty[:] = itertools.filterfalse(has_data, empty)
        return not empty

    gateway.session()
    with traffic(gateway), contextlib.suppress(AssertionError):
        until(lambda: has_data("up == 1") and all_have_data(), 60)
    assert empty == []
    metrics = gateway.get("/metrics")[1]
    run("promtool", "check", "metrics", input=metrics)
    assert [name for name in re.findall(r"(?<![:\w])eppgate_\w+", rules) if name not in metrics] == []


def test_each_alert_is_tested_and_has_a_runbook_entry():
    run("promtool", "test", "rules", DASHBOARDS / "rules_test.yaml")
    alerts, tested, explained = (
        set(re.findall(r"Eppgate[A-Z]\w+", path.read_text()))
        for path in (DASHBOARDS / "rules.yaml", DASHBOARDS / "rules_test.yaml", ROOT / "docs" / "runbook.md")
    )
    assert alerts and alerts == tested == explained


@pytest.fixture
def browser(lab):
    options = webdriver.ChromeOptions()
    for argument in (
        "--headless",
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
        "--disable-dev-shm-usage",
        "--no-proxy-server",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        "--window-size=1160,900",
        f"--user-data-dir={lab.folder / 'browser'}",
    ):
        options.add_argument(argument)
    options.ignore_local_proxy_environment_variables()
    with webdriver.Chrome(service=Service("/usr/bin/chromedriver"), options=options) as driver:
        yield driver


def test_the_status_page_is_live_and_keeps_text_as_text(lab, browser):
    backends = [lab.backend(), lab.backend()]
    hostile = '<img src=x>"\\'
    gateway = lab.gateway(
        *backends,
        pool={"health": {"interval": "100ms"}},
        registrars=[lab.registrar(), lab.registrar("ClientY"), {**lab.registrar(), "id": hostile}],
    )
    gateway.connect().log_in(hostile)

    def page(expression):
        return browser.execute_script("return " + expression)

    def text_of(name):
        return page(f"document.getElementById('{name}').innerText")

    browser.get(gateway.admin)
    with traffic(gateway):
        until(
            lambda: page("document.querySelector('#traffic-plot polyline')?.points.length > 1")
            and text_of("rate") not in ("-", "0")
        )
    assert text_of("state") == "ready" and hostile in text_of("registrars") and hostile in text_of("certificates")
    assert page("document.images.length") == 0 and "down" not in text_of("backends")
    backends[1].stop()
    until(lambda: f"{backends[1].address}\tdown" in text_of("backends"))
    assert page("document.getElementById('header').className") == "amber"
    assert re.search(rf"{backends[1].address} of the pool main has been down for \d+ s: \w", text_of("header"))
    assert all(name.startswith(gateway.admin) for name in page("performance.getEntriesByType('resource').map(each => each.name)"))
    assert browser.get_log("browser") == []
    os.kill(gateway.process.pid, 9)
    until(lambda: "no answer" in text_of("state"))


def test_the_status_page_shows_on_a_phone_what_happened_before_it_was_opened(lab, browser):
    backend = lab.backend(lambda _, command: response(command, 2302) if command.verb == "create" else None)
    limit = {"name": "checks", "match": {"commands": "check"}, "limit": 1, "window": "1h"}
    gateway = lab.gateway(backend, filters=[{"rate_limit": limit}])

    def samples():
        return json.loads(gateway.get("/status.json")[1])["timeline"]

    until(samples)
    client = gateway.session("ClientY")
    assert [client.ask(each).code for each in (check(), check(), check(), create())] == [1000, 2308, 2308, 2302]
    gateway.connect("ClientY").expect(login(), 2200)
    with socket.create_connection(gateway.address()) as plain:
        plain.sendall(b"GET / HTTP/1.1\r\n\r\n")
        until(lambda: samples()[-1]["failed_handshakes"] and len(samples()) > 2)
    phone = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    browser.get(gateway.admin)

    def text_of(name):
        return browser.execute_script(f"return document.getElementById('{name}').innerText")

    until(lambda: text_of("state") == "ready")
    figures = ("gateway_failures", "registry_failures", "failed_logins", "failed_handshakes")
    assert [text_of(each) for each in figures] == ["3", "1", "1", "1"]
    assert re.search(r"ClientY\s+checks\s+2", text_of("throttled")) and re.search(r"registry\s+2302", text_of("failures"))
    assert "not_bound" in text_of("refusals") and "plain_text" in text_of("refusals")
    assert browser.execute_script("return document.documentElement.scrollWidth") == 360
