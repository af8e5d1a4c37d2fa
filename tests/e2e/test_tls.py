"""TLS on both sides, and who may log in as whom."""
import base64
import contextlib
import datetime
import hashlib
import socket
import ssl
import subprocess
import threading

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec

from client import Client, context_for
from frames import check, login
from lab import eppgate, in_threads, run, until
from pki import DAY, Identity

REFUSED = (ssl.SSLError, EOFError, ConnectionError)
VERSIONS = [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3]


@pytest.fixture
def backend(lab):
    return lab.backend()


@pytest.mark.parametrize("version", VERSIONS)
def test_sessions_resume_without_sni_and_keep_their_identity(lab, backend, version):
    gateway = lab.gateway(backend, registrars=[{"id": "*", "common_name": "{id}"}])
    session = gateway.connect(version=version).log_in().socket.session
    for _ in range(3):
        client = gateway.connect(version=version, session=session)
        assert client.socket.session_reused
        client.expect(login("ClientY"), 2200)
        session = client.log_in().socket.session
    assert gateway.metric("handshakes_total", kind="resumed") == 3


@pytest.mark.parametrize("version", VERSIONS)
def test_a_session_with_very_many_certificates_is_served_but_not_kept(lab, backend, version):
    gateway = lab.gateway(backend)
    identity = lab.pki.clients["ClientX"].showing(*[lab.pki.ca] * 60)
    session = gateway.connect(identity, version=version).log_in().socket.session
    assert not gateway.connect(identity, version=version, session=session).log_in().socket.session_reused


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("curve", [ec.SECP384R1(), ec.SECP521R1()], ids=lambda curve: curve.name)
def test_a_registrars_key_may_be_on_any_common_curve(lab, backend, version, curve):
    gateway = lab.gateway(backend, registrars=[{"id": "*", "common_name": "{id}"}])
    gateway.connect(lab.pki.ca.issue("ClientX", curve=curve), version=version).log_in()


def test_handshakes_that_time_out_in_a_crowd_harm_no_session(lab, backend):
    gateway = lab.gateway(backend, workers=1)
    client = gateway.session()
    gateway.reload(sessions={"login_timeout": "5ms", "before_login_per_address": 1000})
    incoming, hello = ssl.MemoryBIO(), ssl.MemoryBIO()
    with pytest.raises(ssl.SSLWantReadError):
        context_for(lab.pki.ca, None).wrap_bio(incoming, hello).do_handshake()
    hello = hello.read()
    with contextlib.ExitStack() as crowd:
        for _ in range(300):
            crowd.enter_context(socket.create_connection(gateway.address())).sendall(hello)
        until(lambda: client.expect(check()) and gateway.metric("handshake_failures_total", cause="timeout") == 300)
        until(lambda: gateway.metric("connections") == 1)


def test_an_address_as_sni_and_ipv6_work(lab):
    gateway = lab.gateway(lab.backend(host="::1"), listeners=[lab.listener(), lab.listener("six", listen="[::1]:0")])
    gateway.session(listener="six").expect(check())
    assert "Cipher is TLS_" in s_client(gateway, "-servername", "127.0.0.1")


def s_client(gateway, *options):
    client = gateway.lab.pki.clients["ClientX"]
    return subprocess.run(
        [
            "openssl",
            "s_client",
            "-connect",
            "127.0.0.1:%d" % gateway.address()[1],
            "-cert",
            client.crt,
            "-key",
            client.key_file,
            *options,
        ],
        input="",
        capture_output=True,
        text=True,
        errors="replace",
        timeout=60,
    ).stdout


@pytest.mark.parametrize("key", ["ECDSA", "RSA"])
def test_icann_epp_01_only_recommended_versions_and_ciphers(lab, backend, key):
    server = lab.pki.ca.issue("server", use_rsa=key == "RSA")
    gateway = lab.gateway(backend, listeners=[lab.listener(tls={"certificate": server.crt, "key": server.key_file})])
    assert "Cipher is (NONE)" in s_client(gateway, "-tls1_2", "-cipher", "kRSA")
    accepted = s_client(gateway, "-tls1_2", "-cipher", f"ECDHE-{key}-AES128-GCM-SHA256")
    assert "Extended master secret: yes" in accepted and "Secure Renegotiation IS supported" in accepted
    assert "Cipher is (NONE)" in s_client(gateway, "-tls1_2", "-cipher", "ALL:!AESGCM")
    assert "Cipher is (NONE)" in s_client(gateway, "-tls1_1", "-cipher", "ALL:@SECLEVEL=0")
    gateway.logged("no TLS version in common")


def test_icann_epp_03_a_login_needs_the_right_certificate_and_password(lab, backend):
    gateway = lab.gateway(backend)
    for stranger in (None, Identity(lab.folder, "ClientX")):
        with pytest.raises(REFUSED):
            gateway.connect(stranger)
    for identity, clid in ((lab.pki.ca.issue("unlisted"), "ClientX"), ("ClientY", "ClientX"), ("ClientX", "Nobody")):
        assert gateway.connect(identity).expect(login(clid), 2200).valid().reason is None
    assert not backend.seen("login")
    gateway.connect().expect(login(password="wrong-pass"), 2200)
    gateway.session()
    gateway.logged("is not listed for it")


def test_the_log_names_the_cause_of_a_failed_connection(lab, backend):
    gateway = lab.gateway(backend)
    foreign = Identity(lab.folder, "other-ca", ca=True).issue("foreign")
    for identity, cause in (
        (None, "sent no certificate"),
        (foreign, "unknown CA"),
        (lab.pki.ca.issue("old", lifetime=-DAY), "has expired"),
    ):
        with pytest.raises(REFUSED):
            gateway.connect(identity)
        gateway.logged(cause)
    for data, cause in (
        (b"\0\0\0\x20<epp><hello/></epp>", "plain text came to the TLS port"),
        (b"GET / HTTP/1.0\r\n\r\n", "HTTP request"),
    ):
        with socket.create_connection(gateway.address()) as plain:
            plain.sendall(data)
            gateway.logged(cause)
    assert gateway.metric("handshake_failures_total", cause="plain_text") == 2


@pytest.mark.parametrize(
    "data, cause", [(b"HTTP/1.1 400 Bad Request\r\n\r\n", "an HTTP reply"), (b"\x15\x03\x03\0\2\2\x28", "a TLS record")]
)
def test_the_log_names_a_backend_that_is_not_epp(lab, data, cause):
    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=lambda: server.accept()[0].sendall(data), daemon=True).start()
        gateway = lab.gateway("127.0.0.1:%d" % server.getsockname()[1], ready=False)
        gateway.logged(cause)
    assert gateway.get("/readyz")[0] == 503 and gateway.get("/healthz")[0] == 200


@pytest.mark.parametrize("version", ["1.2", "1.3"])
def test_tls_to_a_backend_by_name_with_a_client_certificate(lab, version):
    context, names = lab.server_tls(require_client=True), []
    context.sni_callback = lambda _, name, __: names.append(name)
    backend, own = lab.backend(tls=context), lab.pki.ca.issue("gateway")
    tls = {"ca": lab.pki.ca.crt, "certificate": own.crt, "key": own.key_file, "version": version}
    lab.gateway(f"localhost:{backend.port}", pool={"tls": tls}).session().expect(check())
    link = backend.sessions()[0].socket
    assert (link.getpeercert(True), link.version(), set(names)) == (own.der, "TLSv" + version, {"localhost"})


def test_a_backend_must_prove_its_name(lab):
    backend = lab.backend(tls=lab.server_tls(lab.pki.ca.issue("elsewhere", names=[x509.DNSName("registry.test")])))
    lab.gateway(backend, pool={"tls": {"ca": lab.pki.ca.crt}}, ready=False).logged("for another name")
    lab.gateway(backend, pool={"tls": {"server_name": "registry.test"}}, ready=False).logged("unknown CA")
    assert not backend.commands
    lab.gateway(backend, pool={"tls": {"ca": lab.pki.ca.crt, "server_name": "registry.test"}}).session()


def test_fingerprints_may_be_written_in_every_usual_way(lab, backend):
    identities = [lab.pki.ca.issue(f"rollover-{n}") for n in range(4)]
    digests = [hashlib.sha256(each.der).digest() for each in identities]
    spellings = [
        digests[0].hex().upper(),
        "SHA256:" + digests[1].hex(":"),
        base64.b64encode(digests[2]).decode(),
        "sha256:" + base64.b64encode(digests[3]).decode().rstrip("="),
    ]
    gateway = lab.gateway(backend, registrars=[{"id": "ClientX", "certificates": spellings}])
    for identity in identities:
        gateway.connect(identity).log_in()
    assert len(backend.sessions()) == 4


def test_one_pattern_binds_many_registrars(lab, backend):
    (lab.folder / "more.yaml").write_text(
        '- {id: "*", subject: "CN = {id}, O = Registrars"}\n- {id: "*", san: "{id}.*.example"}\n', "utf-16"
    )
    gateway = lab.gateway(backend, registrars=[lab.registrar(), "more.yaml"])
    issue = lab.pki.ca.issue
    for identity, clid, code in [
        (issue("Alpha", organisation="Registrars"), "Alpha", 1000),
        (issue("Alpha", organisation="Registrars"), "Bravo", 2200),
        (issue("Alpha", organisation="Others"), "Alpha", 2200),
        (issue("forged", common_name="Alpha,O=Registrars"), "Alpha", 2200),
        (issue("san", names=[x509.DNSName("bravo.eu.example")]), "bravo", 1000),
        (issue("san", names=[x509.DNSName("bravo.a.b.example")]), "bravo", 2200),
        (issue("shadow", common_name="ClientX", organisation="Registrars"), "ClientX", 2200),
        (issue("shadow", common_name="clientx", organisation="Registrars"), "clientx", 2200),
    ]:
        gateway.connect(identity).expect(login(clid), code)
    assert [each.named("clID") for each in backend.seen("login")] == ["Alpha", "bravo"]


def test_a_pinned_self_signed_certificate_needs_no_ca_but_proves_no_name(lab, backend):
    own, expired = Identity(lab.folder, "own", common_name="Alpha"), Identity(lab.folder, "expired", lifetime=-DAY)
    registrars = [{"id": "ClientX", "certificates": [own.fingerprint, expired.fingerprint]}, {"id": "*", "common_name": "{id}"}]
    gateway = lab.gateway(
        backend, registrars=registrars, listeners=[lab.listener(), lab.listener("pins", tls={"client_ca": None})]
    )
    for listener in ("main", "pins"):
        client = gateway.connect(own, listener)
        client.expect(login("Alpha"), 2200)
        gateway.connect(own, listener, session=client.log_in().socket.session).expect(login("Alpha"), 2200)
        with pytest.raises(REFUSED):
            gateway.connect(expired, listener)
    with pytest.raises(REFUSED):
        gateway.connect("ClientY", "pins")


def test_unlisted_registrars_need_an_explicit_setting(lab, backend):
    lab.gateway(backend, registrars=[{"id": "*", "any_certificate": True}]).connect().log_in("Anyone")
    assert backend.sessions()[0].registrar == "Anyone"


def test_revocation_and_expiry_are_checked_at_every_login(lab, backend):
    intermediate = lab.pki.ca.issue("intermediate", ca=True)
    below, brief = intermediate.issue("below"), lab.pki.ca.issue("brief", lifetime=datetime.timedelta(seconds=5))
    (lab.folder / "ca.crl").write_bytes(lab.pki.ca.revocation_list(lab.pki.clients["ClientY"], intermediate))
    gateway = lab.gateway(
        backend, listeners=[lab.listener(tls={"crl": "ca.crl"})], registrars=[{"id": "*", "common_name": "{id}"}]
    )
    session = gateway.connect(brief).log_in("brief").socket.session
    for identity, clid in (("ClientY", "ClientY"), (below, "below")):
        client = gateway.connect(identity)
        client.expect(login(clid), 2200)
        gateway.connect(identity, session=client.socket.session).expect(login(clid), 2200)
    gateway.logged("is revoked")
    until(lambda: datetime.datetime.utcnow() > brief.certificate.not_valid_after + datetime.timedelta(seconds=2))
    resumed = gateway.connect(brief, session=session)
    assert resumed.socket.session_reused and resumed.ask(login("brief")).code == 2200
    assert len(backend.seen("login")) == 1

    (lab.folder / "ca.crl").write_bytes(Identity(lab.folder, "ca", ca=True).revocation_list())
    assert "no certificate in client_ca has signed" in eppgate("check", "-c", gateway.file).stderr


def test_networks_limit_listeners_and_registrars(lab, backend):
    gateway = lab.gateway(
        backend, listeners=[lab.listener(networks=["127.0.0.0/30"])], registrars=[lab.registrar(networks="127.0.0.2")]
    )
    with pytest.raises(REFUSED):
        gateway.connect(source="127.0.0.9")
    gateway.connect().expect(login(), 2200)
    gateway.connect(source="127.0.0.2").log_in()
    assert len(backend.seen("login")) == 1


V2 = b"\r\n\r\n\0\r\nQUIT\n"


@pytest.mark.parametrize(
    "header",
    [
        b"PROXY TCP4 192.0.2.7 198.51.100.1 4000 700\r\n",
        V2 + b"\x21\x11\0\x10" + bytes([192, 0, 2, 7, 198, 51, 100, 1]) + b"\x0f\xa0\x02\xbc\x04\0\1\0",
    ],
)
def test_proxy_headers_count_from_trusted_sources_only(lab, header):
    backend = lab.backend(proxied=True)
    gateway = lab.gateway(
        backend,
        pool={"send_proxy": True},
        listeners=[lab.listener(proxy_from=["127.0.0.1"])],
        registrars=[lab.registrar(networks=["192.0.2.0/24"])],
    )
    gateway.connect(preamble=header).log_in()
    sent = backend.sessions()[0].preamble
    assert sent[:14] == V2 + b"\x21\x11" and sent[16:28] == bytes([192, 0, 2, 7, 198, 51, 100, 1]) + b"\x0f\xa0\x02\xbc"
    assert (
        sent[28] == 0x20
        and sent[31:36] == b"\7\0\0\0\0"
        and b"\x22\0\7ClientX" in sent
        and sent.endswith(lab.pki.clients["ClientX"].der)
    )
    probe = backend.links[0].preamble
    assert probe[:14] == sent[:14] and probe[16:24] == bytes([127, 0, 0, 1]) * 2 and 256 < len(probe) < len(sent)
    for options in ({"preamble": header, "source": "127.0.0.2"}, {}):
        with pytest.raises(REFUSED):
            gateway.connect(**options)
    gateway.connect(source="127.0.0.2").expect(login(), 2200)


def test_many_handshakes_at_once_all_complete(lab, backend):
    gateway = lab.gateway(backend, workers=1, sessions={"before_login_per_address": 200, "login_timeout": "60s"})
    address, context = gateway.address(), context_for(lab.pki.ca, lab.pki.clients["ClientX"])
    assert {each.greeting.verb for each in in_threads(lambda _: Client(address, context), range(150))} == {"greeting"}


def test_a_short_der_key_and_a_trusted_certificate_block_are_read(lab, backend):
    run("openssl", "pkey", "-in", lab.pki.server.key_file, "-outform", "DER", "-out", lab.folder / "key.der")
    trusted = run("openssl", "x509", "-in", lab.pki.ca.crt, "-trustout")
    (lab.folder / "bundle.pem").write_text(run("openssl", "x509", "-in", Identity(lab.folder, "other", ca=True).crt) + trusted)
    assert (lab.folder / "key.der").stat().st_size < 130 and "BEGIN TRUSTED" in trusted
    lab.gateway(backend, listeners=[lab.listener(tls={"key": "key.der", "client_ca": "bundle.pem"})]).session()
