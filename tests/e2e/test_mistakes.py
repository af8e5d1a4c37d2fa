"""Configurations that load but cannot do what was meant, files of registrars and filters, and a broken file."""
import shutil

import pytest
import yaml

from frames import check, login
from lab import ROOT, eppgate


def warnings_of(lab, **settings):
    registrars = [lab.registrar(tier="gold", group="family"), lab.registrar("ClientY")]
    file = lab.folder / "checked.yaml"
    file.write_text(yaml.safe_dump(lab.settings("127.0.0.1:1", **{"registrars": registrars, **settings})))
    result = eppgate("check", "-c", file)
    assert result.returncode == 0, result.stderr
    return result.stderr.splitlines()


def rule(**match):
    return {"filters": [{"rule": {"match": match, "reject": {}}}]}


def overriding(name, **more):
    return {"filters": [{"rate_limit": {"rate": "1/s", "overrides": {name: "unlimited"}, **more}}]}


MISTAKES = [
    (rule(registrars="ClientZ"), "no registrar 'ClientZ'"),
    (rule(registrars="*"), "leave the key out"),
    (rule(tiers="glod"), "did you mean 'gold'"),
    (rule(groups=["family", "famly"]), "did you mean 'family'"),
    (rule(registrars="ClientY", tiers="gold"), "no registrar meets all"),
    (rule(commands="check", classes="transform"), "no command meets all"),
    (rule(commands="create", operations="request"), "no command meets all"),
    (rule(commands="poll", objects="domain"), "no command meets all"),
    (rule(objects="contact", suffixes="test"), "only domains and hosts"),
    (rule(name_pattern="^bank.*"), "ordinary characters"),
    (rule(name_pattern="(a$|b)"), "ordinary characters"),
    (rule(objects="domain", name_pattern="Bank.*"), "lower case"),
    (rule(element={"path": "domain:period", "value": "9$"}), "ordinary characters"),
    (rule(element={"path": "domain:peroid"}), "did you mean 'period'"),
    (rule(element={"path": "domain:create/domain:hostObj"}), "no element 'hostObj'"),
    (rule(element={"path": "period"}), "no element 'period'"),
    (rule(element={"path": "/domain:create"}), "starts with /epp"),
    (rule(element={"path": "domain:period/@units"}), "no attribute 'units'"),
    ({"filters": [{"rule": {"remove": "domain:authinfo"}}]}, "did you mean 'authInfo'"),
    ({"filters": [{"rate_limit": {"rate": "1/s", "weights": {"match": {"tiers": "x"}, "cost": 2}}}]}, "the tier 'x'"),
    ({"filters": [{"rule": {"remove": "domain:infData/domain:authInfo"}}]}, "at: reply"),
    ({"filters": [{"delay": {"add": "1s", "match": {"codes": 2032}}}]}, "not a result code"),
    ({"filters": [{"read_only": {"match": {"classes": "query"}}}]}, "only transforms"),
    (rule(commands="renew", objects="contact"), "no command meets all"),
    (overriding("gold", match={"commands": "check"}, weights={"match": {"commands": "info"}, "cost": 2}), "weight never applies"),
    ({"registrars": [{"id": "*", "common_name": "^{id}$"}]}, "ordinary characters"),
    ({"routes": [{"name_pattern": ".*TEST", "object": "domain", "pool": "main"}]}, "lower case"),
    ({"routes": [{"suffix": "test", "object": "contact", "pool": "main"}]}, "only domains and hosts"),
    (overriding("glod"), "did you mean 'gold'"),
    (overriding("family"), "not per: group"),
    (overriding("ClientX", per="group"), "counted with its group"),
    ({"routes": [{"registrar": "clientx", "pool": "main"}]}, "did you mean 'ClientX'"),
    ({"routes": [{"name_pattern": "^h-.*", "pool": "main"}]}, "ordinary characters"),
    *[({"pool": {key: 3}}, "sessions: shared") for key in ("links", "login_links")],
    *[({"pool": {key: "3s"}}, "sessions: shared") for key in ("login_cache", "link_idle", "link_age")],
    ({"pool": {"balance": "latency"}}, "sessions: shared"),
    ({"pool": {"max_waiting": 5}}, "no max_in_flight"),
    ({"pool": {"poll_suffix": 500}}, "not numeric"),
    ({"greeting": {"server_id": "${HOSTNAME}"}}, "never expanded"),
    ({"filters": [{"reserved_names": {"file": "empty"}}]}, "every name is free"),
    ({"filters": ["./empty"]}, "lists no filters"),
    ({"filters": ["policies/*.yaml"]}, "no file matches"),
]


@pytest.mark.parametrize("settings, warning", MISTAKES, ids=[str(each) for each, _ in MISTAKES])
def test_check_warns_and_says_where(lab, settings, warning):
    (lab.folder / "empty").write_text("# nothing\n\n")
    (line,) = warnings_of(lab, **settings)
    assert warning in line and line.startswith(f"warning: {lab.folder / 'checked.yaml'}:")


def test_what_can_hold_gets_no_warning(lab):
    paths = [
        "/epp/command/create/domain:create/domain:period/@unit",
        "extension/secDNS:create/secDNS:dsData",
        "*/domain:name",
        "domain:create/*/domain:pw",
        "resData/domain:infData",
        "result/extValue/value/domain:name",
        "loginSec:pw",
        "own:anything/@at-all",
        "extension/namestoreExt:namestoreExt",
    ]
    filters = [
        *[{"rule": {"namespaces": {"own": "urn:own"}, "at": "reply", "remove": path}} for path in paths],
        *rule(name_pattern=r"[^a]\^\p{Lu}[A-Z$]", objects="domain", registrars="ClientX", tiers="gold")["filters"],
        *rule(name_pattern="ABC.*", registrars="Unlisted")["filters"],
        *rule(commands=["poll", "transfer"], operations="query", classes="query")["filters"],
        *[overriding(name)["filters"][0] for name in ("gold", "ClientX", "Unlisted")],
        *overriding("family", per="group")["filters"],
    ]
    registrars = [lab.registrar(tier="gold", group="family"), {"id": "*", "common_name": "{id}"}]
    assert warnings_of(lab, filters=filters, registrars=registrars, pool={"sessions": "shared", "links": 3}) == []


def test_a_variable_that_breaks_the_file_is_explained(lab):
    for text in ("pools: [{name: a, backends: ${HOST}:700}]", "pools: [{name: a, backends: '${HOST}:700'}]"):
        (lab.folder / "a.yaml").write_text(text)
        assert "never expanded" in eppgate("check", "-c", lab.folder / "a.yaml").stderr


def test_a_reload_warns_of_an_emptied_list(lab):
    (lab.folder / "names").write_text("bank\n")
    gateway = lab.gateway(lab.backend(), filters=[{"reserved_names": {"file": "names"}}])
    (lab.folder / "names").write_text("")
    assert "every name is free" in gateway.ctl("reload")["warnings"][0] and gateway.logged("every name is free")
    assert "warning: " in eppgate("ctl", "-c", gateway.file, "reload").stderr


def test_globs_are_read_in_order_and_again_at_a_reload(lab):
    folder = lab.folder / "more"
    folder.mkdir()
    shutil.copy(lab.pki.clients["ClientY"].crt, folder / "y.crt")
    for name, code in (("b.filters", 2304), ("a.filters", 2305)):
        (folder / name).write_text(f"- rule: {{reject: {{code: {code}}}, match: {{commands: check}}}}")
    gateway = lab.gateway(lab.backend(), registrars=[lab.registrar(), "more/*.yaml"], filters="more/*.filters")
    gateway.session().expect(check(), 2305)
    gateway.connect("ClientY").expect(login("ClientY"), 2200)
    (folder / "y.yaml").write_text("{id: ClientY, certificates: y.crt}")
    assert gateway.ctl("reload")["warnings"] == []
    gateway.session("ClientY")


def test_the_example_policies_load_as_they_are(lab):
    usual, folder = {"rate_limit": {"name": "commands", "rate": "100/s"}}, ROOT / "config" / "examples"
    assert [warnings_of(lab, filters=[usual, str(policy)]) for policy in folder.glob("policy-*")] == [[]] * 6
    assert all("sessions." in line for line in warnings_of(lab, filters=str(folder / "policy-*.yaml")))


def test_a_policy_brings_its_session_keys_but_lets_nobody_in(lab):
    policy = {"sessions": {"per_registrar": 1, "max_check_names": 1}, "registrars": [lab.registrar("ClientY")], "filters": []}
    (lab.folder / "policy.yaml").write_text(yaml.safe_dump(policy))
    gateway = lab.gateway(lab.backend(), registrars=[lab.registrar()], filters=["policy.yaml"], sessions={"max_check_names": 2})
    gateway.session().expect(check("a.test", "b.test"))
    gateway.connect().expect(login(), 2502)
    gateway.connect("ClientY").expect(login("ClientY"), 2200)
    assert "not named under registrars" in gateway.log and "max_check_names is ignored" in gateway.log


@pytest.mark.parametrize("flow", [False, True])
@pytest.mark.parametrize("damage", [b"\npools: [", b"\n\tlog: {}", b"\n# caf\xe9", b"\nadmin: {}", b"\n---\na: b"])
def test_ctl_works_while_the_file_is_broken(lab, damage, flow):
    gateway = lab.gateway(lab.backend())
    text = "# socket: not-this.sock\n" + yaml.safe_dump(gateway.settings, default_flow_style=flow)
    gateway.file.write_bytes(text.encode() + damage)
    result = eppgate("ctl", "-c", gateway.file, "reload")
    assert result.returncode == 1 and "reload refused" in result.stderr
    assert gateway.metric("reloads_total", result="failure") == 1
    gateway.file.unlink()
    assert eppgate("ctl", "--socket", gateway.file.with_suffix(".sock"), "status").returncode == 0


def test_draining_the_last_backend_warns(lab):
    backends = [lab.backend(), lab.backend()]
    gateway = lab.gateway(*backends)
    assert "warnings" not in gateway.ctl("drain", backends[0].address)
    result = eppgate("ctl", "-c", gateway.file, "drain", backends[1].address)
    assert result.returncode == 0 and "warning: the pool main now has no backend" in result.stderr
