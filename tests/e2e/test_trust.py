"""The table in docs/security.md, on the real gateway and beside OpenSSL's verdict."""
import dataclasses
import re
import subprocess

import pytest
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID as Usage

from frames import check, login
from lab import ROOT, eppgate
from pki import DAY, Identity
from test_tls import REFUSED, VERSIONS, s_client

SERVER_ONLY = [Usage.SERVER_AUTH]


@pytest.fixture(scope="module")
def cast(tmp_path_factory):
    """Every certificate of a registrar has the common name ClientX."""
    folder = tmp_path_factory.mktemp("trust")
    root, other = Identity(folder, "root", ca=True), Identity(folder, "other", ca=True)
    policy = root.issue("policy", ca=True)
    issuing = policy.issue("issuing", ca=True)
    web, old = root.issue("web", ca=True, usage=SERVER_ONLY), root.issue("old", ca=True, lifetime=-DAY)
    leaf = issuing.issue("ClientX", usage=[Usage.CLIENT_AUTH])
    return {
        "root": root,
        "policy": policy,
        "issuing": issuing,
        "other": other,
        "old": old,
        "impostor": Identity(folder, "issuing", ca=True),
        "leaf": leaf,
        "bare": leaf.showing(),
        "disguised": leaf.showing(Identity(folder, "issuing", ca=True, key=issuing.key)),
        "direct": root.issue("ClientX"),
        "server_only": root.issue("ClientX", usage=SERVER_ONLY),
        "under_web": web.issue("ClientX"),
        "under_old": old.issue("ClientX"),
        "under_leaf": root.issue("end").issue("ClientX"),
        "foreign": other.issue("ClientX", usage=SERVER_ONLY),
        "own": Identity(folder, "ClientX"),
        "expired": root.issue("ClientX", lifetime=-DAY),
        "early": other.issue("ClientX", age=-DAY),
        "weak": root.issue("ClientX", key=rsa.generate_private_key(65537, 1024)),
    }


@dataclasses.dataclass
class Case:
    row: int
    client: str
    outcome: str  # "in", or where it is refused: at the "handshake" or the "login"
    logged: str = ""
    pin: str = ""  # by "fingerprint" or "file"; otherwise it is bound by name
    cas: str = "root"
    lists: dict = dataclasses.field(default_factory=dict)  # whom each CA has revoked
    scope: str = ""  # if the lists are for "CAs" or "clients" alone
    tls: dict = dataclasses.field(default_factory=dict)


ALL = {"root": "", "policy": "", "issuing": ""}
ANY, REQUIRED = {"client_usage": "any"}, {"require_crl": True}
CASES = [
    Case(1, "direct", "in"),
    Case(1, "leaf", "in"),
    Case(1, "bare", "in", cas="other issuing"),
    Case(1, "leaf", "in", lists=ALL, tls=REQUIRED),
    Case(1, "leaf", "in", cas="issuing", lists={"issuing": ""}, tls=REQUIRED),
    Case(2, "server_only", "handshake", "tls.client_usage"),
    Case(2, "under_web", "handshake", "tls.client_usage"),
    Case(2, "server_only", "in", tls=ANY),
    Case(2, "under_web", "in", tls=ANY),
    Case(2, "server_only", "in", pin="fingerprint"),
    Case(3, "foreign", "handshake", "unknown CA", tls=ANY),
    Case(3, "own", "handshake", "self-signed"),
    Case(3, "bare", "handshake", "lacks its intermediates"),
    Case(3, "under_leaf", "handshake", "invalid CA", tls=ANY),
    Case(3, "under_old", "handshake", "expired CA"),
    Case(3, "foreign", "in", pin="fingerprint"),
    Case(3, "foreign", "in", pin="file", lists={"root": ""}, tls=REQUIRED),
    Case(3, "foreign", "in", pin="file", cas=""),
    Case(3, "own", "in", pin="file"),
    Case(3, "under_old", "in", pin="fingerprint"),
    Case(4, "expired", "handshake", "has expired"),
    Case(4, "expired", "handshake", "has expired", pin="fingerprint"),
    Case(4, "early", "handshake", "not valid yet", pin="file"),
    Case(5, "weak", "handshake", "too small a key"),
    Case(5, "weak", "handshake", "too small a key", pin="fingerprint"),
    Case(6, "direct", "login", "is revoked", lists={"root": "direct"}),
    Case(6, "leaf", "login", "is revoked", lists=ALL | {"issuing": "leaf"}),
    Case(6, "leaf", "login", "is revoked", lists=ALL | {"policy": "issuing"}),
    Case(6, "leaf", "login", "is revoked", cas="root policy issuing", lists=ALL | {"root": "policy"}),
    Case(6, "bare", "login", "is revoked", cas="root policy issuing", lists=ALL | {"root": "policy"}),
    Case(6, "leaf", "login", "is revoked", cas="root issuing", lists=ALL | {"root": "policy"}),
    Case(6, "bare", "login", "is revoked", pin="fingerprint", lists={"issuing": "leaf"}),
    Case(6, "disguised", "login", "is revoked", pin="file", lists={"root": "policy"}),
    Case(6, "foreign", "login", "is revoked", pin="fingerprint", cas="", lists={"other": "foreign"}),
    Case(6, "server_only", "login", "is revoked", pin="fingerprint", lists={"root": "server_only"}),
    Case(7, "leaf", "in", "no list from CN=issuing", lists={"root": ""}),
    Case(7, "leaf", "in", "no list from CN=issuing", lists={"root": "", "policy": "", "impostor": "leaf"}),
    Case(7, "leaf", "login", "tls.require_crl", lists={"root": ""}, tls=REQUIRED),
    Case(7, "leaf", "login", "no list from CN=issuing", lists={"root": "", "policy": "", "impostor": ""}, tls=REQUIRED),
    Case(7, "leaf", "login", "no list from CN=root", cas="root policy issuing", lists={"policy": "", "issuing": ""}, tls=REQUIRED),
    Case(7, "leaf", "login", "tls.require_crl", pin="fingerprint", lists={"root": ""}, tls=REQUIRED),
    Case(7, "bare", "login", "tls.require_crl", pin="file", lists={"root": ""}, tls=REQUIRED),
    Case(7, "direct", "login", "no list from CN=root", lists={"root": ""}, scope="CAs", tls=REQUIRED),
    Case(7, "leaf", "login", "no list from CN=policy", lists=ALL, scope="clients", tls=REQUIRED),
]


def test_every_row_of_the_manual_has_cases():
    rows = re.findall(r"^\| (\d+) \|", (ROOT / "docs" / "security.md").read_text(), re.M)
    assert set(map(int, rows)) == {case.row for case in CASES}


def openssl_accepts(lab, case, client):
    """It wants a list from every CA or from none, and knows no pins."""
    options = ["-auth_level", "2", "-no-CApath", "-no-CAstore", "-CAfile", "all-cas.pem", "-untrusted", client.crt]
    options += [] if "client_usage" in case.tls else ["-purpose", "sslclient"]
    options += [] if "root" in case.cas else ["-partial_chain"]
    if "require_crl" in case.tls or any(case.lists.get(each) for each in ALL):
        options += ["-crl_check_all" if "root" in case.cas else "-crl_check", *(f"-CRLfile={each}.crl" for each in case.lists)]
    return subprocess.run(["openssl", "verify", *options, client.crt], cwd=lab.folder, capture_output=True).returncode == 0


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.row}-{case.client}-{case.outcome}-{case.pin}")
def test_who_gets_in(lab, cast, case):
    client = cast[case.client]
    for name in case.cas.split():
        (lab.folder / f"{name}.pem").write_bytes(cast[name].pem)
    for name, revoked in case.lists.items():
        (lab.folder / f"{name}.crl").write_bytes(cast[name].revocation_list(*(cast[each] for each in revoked.split()), scope=case.scope))
    (lab.folder / "all-cas.pem").write_bytes(b"".join(cast[name].pem for name in case.cas.split()))
    (lab.folder / "mailed.pem").write_bytes(client.chain or client.pem)
    tls = {"client_ca": [f"{name}.pem" for name in case.cas.split()], "crl": [f"{name}.crl" for name in case.lists], **case.tls}
    binding = {"fingerprint": {"certificates": client.fingerprint}, "file": {"certificates": "mailed.pem"}}
    backend = lab.backend()
    gateway = lab.gateway(
        backend, listeners=[lab.listener(tls=tls)], registrars=[{"id": "ClientX", **binding.get(case.pin, {"common_name": "{id}"})}]
    )

    for version in VERSIONS:
        if case.outcome == "handshake":
            with pytest.raises(REFUSED):
                gateway.connect(client, version=version)
            continue
        first = gateway.connect(client, version=version)
        resumed = gateway.connect(client, version=version, session=first.socket.session)
        assert resumed.socket.session_reused
        assert [each.ask(login()).code for each in (first, resumed)] == [1000 if case.outcome == "in" else 2200] * 2
    assert len(backend.seen("login")) == (4 if case.outcome == "in" else 0)
    assert gateway.metric("logins_without_crl_total") == (4 if (case.row, case.outcome) == (7, "in") else 0)
    issuer = client.certificate.issuer.rfc4514_string()
    described = f".*{client.fingerprint}, subject CN=ClientX, issuer {issuer}" if case.outcome != "in" else ""
    gateway.logged(case.logged + described)
    assert (eppgate("cert", client.crt, "-c", gateway.file).returncode == 0) == (case.outcome == "in")
    if not case.pin:
        assert openssl_accepts(lab, case, client) == (case.outcome == "in")


def test_a_pin_proves_no_name(lab, cast):
    pinned = [cast[name] for name in ("foreign", "server_only", "under_old")]
    registrars = [{"id": "ClientY", "certificates": [each.fingerprint for each in pinned]}, {"id": "*", "any_certificate": True}]
    listeners = [lab.listener(tls={"client_ca": cast["root"].crt})]
    gateway = lab.gateway(lab.backend(), listeners=listeners, registrars=registrars)
    for identity in pinned:
        client = gateway.connect(identity)
        client.expect(login("ClientX"), 2200)
        client.log_in("ClientY")
    gateway.logged("names prove nothing.*tls.client_usage")


def test_a_ca_beside_its_list_is_no_anchor_and_must_have_signed_it(lab, cast):
    (lab.folder / "other.pem").write_bytes(cast["other"].pem + cast["other"].revocation_list())
    listeners = [lab.listener(tls={"client_ca": cast["root"].crt, "crl": "other.pem", "client_usage": "any"})]
    gateway = lab.gateway(lab.backend(), listeners=listeners, registrars=[{"id": "*", "any_certificate": True}])
    with pytest.raises(REFUSED):
        gateway.connect(cast["foreign"])
    (lab.folder / "other.pem").write_bytes(cast["issuing"].pem + cast["impostor"].revocation_list())
    assert "holds a list from CN=issuing that no certificate" in eppgate("check", "-c", gateway.file).stderr


@pytest.mark.parametrize("change", ["list", "require_crl", "client_usage"])
def test_a_reload_closes_the_sessions_that_it_would_not_let_in(lab, cast, change):
    (lab.folder / "lists.crl").write_bytes(cast["root"].revocation_list())
    listener = lab.listener(tls={"client_ca": cast["root"].crt, "crl": "lists.crl", "client_usage": "any"})
    gateway = lab.gateway(lab.backend(), listeners=[listener], registrars=[{"id": "*", "common_name": "{id}"}])
    kept, lost = (gateway.connect(cast[name]).log_in() for name in ("direct", "server_only" if change == "client_usage" else "leaf"))
    if change == "list":
        (lab.folder / "lists.crl").write_bytes(cast["root"].revocation_list() + cast["issuing"].revocation_list(cast["leaf"]))
    listener["tls"] |= {"list": {}, "require_crl": REQUIRED, "client_usage": {"client_usage": "clientAuth"}}[change]
    gateway.reload()
    assert lost.is_closed() and kept.ask(check()).code == 1000


@pytest.mark.parametrize(
    "pin, named",
    [(None, True), ("direct", True), ("leaf", True), ("bare", False), ("foreign", False), ("own", False), ("fingerprint", False)],
)
@pytest.mark.parametrize("version", ["-tls1_2", "-tls1_3"])
def test_the_request_names_the_cas_unless_that_could_hide_a_pin(lab, cast, pin, named, version):
    pins = {"certificates": cast[pin].crt if pin in cast else cast["direct"].fingerprint} if pin else {}
    listeners = [lab.listener(tls={"client_ca": [cast["root"].crt, lab.pki.ca.crt, cast["root"].crt]})]
    gateway = lab.gateway(lab.backend(), listeners=listeners, registrars=[{"id": "ClientX", "common_name": "{id}", **pins}])
    names = re.search(r"Acceptable client certificate CA names\n((?:CN ?= ?\w+\n)*)", s_client(gateway, version))
    assert (re.findall(r"= ?(\w+)", names[1]) if names else None) == (["root", "ca"] if named else None)
