"""Certificates and their names as registrars send them and as tools print them."""
import ipaddress
import pathlib
import re
import ssl

import pytest
import yaml
from cryptography import x509
from cryptography.x509.oid import NameOID

from frames import login
from lab import eppgate, run
from pki import DAY, LOCAL_NAMES, Identity

C, ST, ORG, OU, CN = (
    NameOID.COUNTRY_NAME,
    NameOID.STATE_OR_PROVINCE_NAME,
    NameOID.ORGANIZATION_NAME,
    NameOID.ORGANIZATIONAL_UNIT_NAME,
    NameOID.COMMON_NAME,
)


def name(*parts):
    """Each part is a dictionary of attributes."""
    return x509.Name([x509.RelativeDistinguishedName([x509.NameAttribute(*each) for each in part.items()]) for part in parts])


def outcomes(gateway, identities, clid="ClientX"):
    return [gateway.connect(each).ask(login(clid)).code for each in identities]


def warnings_of(gateway, **changes):
    gateway.settings.update(changes)
    gateway.write()
    result = eppgate("check", "-c", gateway.file)
    assert result.returncode == 0, result.stderr
    return result.stderr


@pytest.mark.parametrize(
    "parts",
    [
        [{C: "US"}, {ORG: "Beta Inc"}],
        [{C: "US"}, {ORG: 'Beta, "B" + Sons; <Inc> a=b'}],
        [{C: "DE"}, {ORG: "Müller & Söhne 株式会社"}],
        [{ORG: "A/S Nord"}, {OU: "#1 "}],
        [{ORG: "Beta", OU: "Sales"}],
        [{NameOID.EMAIL_ADDRESS: "epp@beta.example"}, {NameOID.SERIAL_NUMBER: "12"}, {x509.ObjectIdentifier("2.999.1"): "own"}],
    ],
    ids=["plain", "specials", "unicode", "slash", "multi-valued", "types"],
)
def test_a_subject_may_be_pasted_from_any_tool(lab, parts):
    own, other = (lab.pki.ca.issue("pasted", subject=name(*parts, {CN: each})) for each in ("beta", "beta2"))
    spellings = [own.certificate.subject.rfc4514_string()]
    for style in ("oneline", "compat", "RFC2253", "RFC2253,-esc_msb", "RFC2253,oid,dump_all", "RFC2253,lname"):
        spellings.append(run("openssl", "x509", "-in", own.crt, "-noout", "-subject", "-nameopt", style))
    gateway = lab.gateway(lab.backend(), registrars=[{"id": f"Client{n}", "subject": each} for n, each in enumerate(spellings)])
    assert [outcomes(gateway, [own, other], f"Client{n}") for n in range(len(spellings))] == [[1000, 2200]] * len(spellings)
    assert warnings_of(gateway) == ""


@pytest.mark.parametrize(
    "pattern, fits",
    [
        ('Owner: EMAILADDRESS=a@b.example, CN=*.b.example, O="Beta, Inc", ST=Ohio', [0, 1]),
        (r"E=a@b.example, cn=\*.b.example, o=Beta, Inc, S=Ohio", [0]),
        ("*,CN=x.b.example,*,ST=Ohio", [1]),
        ('E=a@b.example; CN=x.b.example; O="Beta, Inc"; ST=Ohio', [1]),
        ("/ST=Ohio/O=*/CN=x.b.example/emailAddress=*", [1]),
        ("/emailAddress=*/CN=*/O=*/ST=Ohio", []),
        ("CN=*,E=*,O=*,ST=Ohio", []),
        ("E=*,CN=*,O=*", []),
    ],
)
def test_a_subject_fits_part_by_part(lab, pattern, fits):
    identities = [
        lab.pki.ca.issue("part", subject=name({ST: "Ohio"}, {ORG: "Beta, Inc"}, {CN: each}, {NameOID.EMAIL_ADDRESS: "a@b.example"}))
        for each in ("*.b.example", "x.b.example")
    ]
    gateway = lab.gateway(lab.backend(), registrars=[{"id": "ClientX", "subject": pattern}])
    assert outcomes(gateway, identities) == [1000 if each in fits else 2200 for each in (0, 1)]


def test_a_name_that_can_match_nothing_gets_a_warning(lab):
    gateway = lab.gateway(lab.backend())
    for key, pattern, cause in [
        ("subject", "beta", "expected an attribute such as CN=name"),
        ("subject", "CM=beta,O=Beta", "no attribute type 'CM'"),
        ("subject", "/C=US/Org=Beta", "no attribute type 'Org'"),
        ("subject", "CN=beta,", "expected an attribute"),
        ("subject", "CN=,O=Beta", "CN has no value"),
        ("subject", 'O="Beta, CN=beta', "quotation mark"),
        ("subject", r"O=M\FCller", "UTF-8"),
        ("san", "DNS:a.example, DNS:b.example", "list each name by itself"),
        ("san", "DNS:a@b.example", "no DNS name"),
        ("san", "a.example.", "no dot at its end"),
        ("san", "192.0.2.*", "IP Address:"),
        ("common_name", "CN=beta", "without CN="),
        ("san", "bücher.example", "A-labels"),
    ]:
        warnings = warnings_of(gateway, registrars=[{"id": "ClientX", key: pattern}])
        assert re.search(rf"yaml:\d+:\d+: registrar ClientX: .* can match nothing: .*{cause}", warnings), pattern
    without_ca = [lab.listener(tls={"client_ca": None})]
    assert "no listener has a client_ca" in warnings_of(gateway, listeners=without_ca, registrars=[lab.registrar(common_name="a")])


def test_a_pattern_fits_only_names_of_its_own_type(lab):
    names = [
        x509.DNSName("mail.acme.example"),
        x509.RFC822Name("anyone@mail.acme.example"),
        x509.UniformResourceIdentifier("https://mail.acme.example"),
        x509.IPAddress(ipaddress.ip_address("2001:db8::1")),
    ]
    patterns = [
        ["*.acme.example", "DNS:*.ACME.example"],
        ["*@mail.acme.example", "email:*.acme.example"],
        ["https://*.acme.example", "URI:*.acme.example"],
        ["2001:db8::1", "IP Address:2001:DB8:0:0:0:0:0:1"],
    ]
    registrars = [{"id": f"Client{n}{m}", "san": each} for n, both in enumerate(patterns) for m, each in enumerate(both)]
    gateway = lab.gateway(lab.backend(), registrars=registrars)
    identities = [lab.pki.ca.issue("typed", names=[each]) for each in names]
    for registrar in registrars:
        expected = [1000 if str(n) == registrar["id"][-2] else 2200 for n in range(4)]
        assert outcomes(gateway, identities, registrar["id"]) == expected, registrar
    elsewhere = lab.pki.ca.issue("typed", names=[x509.UniformResourceIdentifier("https://evil/.acme.example")])
    assert outcomes(gateway, [elsewhere], "Client20") == [2200]


def pkcs7(lab, *identities, form="PEM"):
    (lab.folder / "members.pem").write_bytes(b"".join(each.pem for each in identities))
    run("openssl", "crl2pkcs7", "-nocrl", "-certfile", "members.pem", "-outform", form, "-out", "out.p7b", cwd=lab.folder)
    return (lab.folder / "out.p7b").read_bytes()


def test_certificates_takes_files_as_they_are_mailed_and_pins_only_the_leaf(lab):
    root = Identity(lab.folder, "public", ca=True)
    middle = root.issue("middle", ca=True)
    forms = [
        lambda leaf: leaf.der,
        lambda leaf: root.pem + middle.pem + leaf.pem,
        lambda leaf: middle.pem.rstrip() + leaf.pem.rstrip() + root.pem.rstrip(),
        lambda leaf: b"Dear registry,\r\n" + leaf.chain.replace(b"\n", b"\r\n") + leaf.pem,
        lambda leaf: b"".join(b">  " + line for line in leaf.chain.splitlines(True)),
        lambda leaf: leaf.chain.decode().encode("utf-16"),
        lambda leaf: pathlib.Path(leaf.key_file).read_bytes() + leaf.pem,
        lambda leaf: pkcs7(lab, root, leaf, middle),
        lambda leaf: pkcs7(lab, middle, leaf, form="DER"),
        lambda leaf: pkcs7(lab, leaf).replace(b"PKCS7", b"CERTIFICATE"),
    ]
    leaves = [middle.issue(f"leaf{n}") for n in range(len(forms) + 1)]
    (lab.folder / "mail").mkdir()
    for number, form in enumerate(forms):
        (lab.folder / "mail" / f"{number}.cer").write_bytes(form(leaves[number]))
    line = run("openssl", "x509", "-in", leaves[-1].crt, "-noout", "-fingerprint", "-sha256")
    entry = {"id": "ClientX", "certificates": [f"{n}.cer" for n in range(len(forms))] + [line]}
    (lab.folder / "mail" / "registrars.yaml").write_text(yaml.safe_dump([entry]))
    gateway = lab.gateway(lab.backend(), registrars=["mail/registrars.yaml"])
    assert outcomes(gateway, leaves) == [1000] * len(leaves)
    for authority in (root, middle):
        with pytest.raises((ssl.SSLError, EOFError, ConnectionError)):
            gateway.connect(authority)


def test_a_listeners_files_may_be_pkcs7_or_joined_without_a_newline(lab):
    other, middle = Identity(lab.folder, "other", ca=True), lab.pki.ca.issue("middle", ca=True)
    server = middle.issue("server", names=LOCAL_NAMES)
    (lab.folder / "server.p7b").write_bytes(pkcs7(lab, middle, server))
    (lab.folder / "both.pem").write_bytes(server.pem.rstrip() + pathlib.Path(server.key_file).read_bytes())
    (lab.folder / "cas.pem").write_bytes(other.pem.rstrip() + lab.pki.ca.pem)
    (lab.folder / "lists.pem").write_bytes(other.revocation_list().rstrip() + lab.pki.ca.revocation_list(lab.pki.clients["ClientY"]))
    tls = {"certificate": "server.p7b", "key": "both.pem", "client_ca": "cas.pem", "crl": "lists.pem"}
    gateway = lab.gateway(lab.backend(), listeners=[lab.listener(tls=tls)], registrars=[{"id": "*", "any_certificate": True}])
    assert outcomes(gateway, [other.issue("x"), "ClientX", "ClientY"]) == [1000, 1000, 2200]


def test_a_file_that_cannot_be_used_is_told_for_what_it_is(lab):
    own, gateway = lab.pki.clients["ClientX"], lab.gateway(lab.backend())
    run("openssl", "pkcs12", "-export", "-in", own.crt, "-inkey", own.key_file, "-passout", "pass:", "-out", lab.folder / "a.p12")
    run("openssl", "req", "-new", "-key", own.key_file, "-subj", "/CN=a", "-out", lab.folder / "a.csr")
    (lab.folder / "two.pem").write_bytes(own.pem + lab.pki.clients["ClientY"].pem)
    (lab.folder / "cut.pem").write_bytes(own.pem[:200] + own.pem[265:])
    sha1 = run("openssl", "x509", "-in", own.crt, "-noout", "-fingerprint", "-sha1")
    for entry, message in [
        ("a.p12", "PKCS#12; convert it with: openssl pkcs12 "),
        ("a.csr", "is a request for a certificate"),
        ("two.pem", "not one chain"),
        ("cut.pem", "damaged"),
        (own.key_file, "holds no certificate"),
        ("absent.pem", "there is no .*absent.pem"),
        (sha1, "SHA-256"),
    ]:
        gateway.settings["registrars"] = [{"id": "ClientX", "certificates": entry}]
        gateway.write()
        result = eppgate("check", "-c", gateway.file)
        assert result.returncode == 1 and re.search(r"yaml:\d+:\d+: .*" + message, result.stderr), result.stderr
    command = eppgate("cert", lab.folder / "a.p12").stderr.split("convert it with: ")[1].split()
    run(*command, "-passin", "pass:", cwd=lab.folder)
    assert own.fingerprint in eppgate("cert", lab.folder / "certificate.pem").stdout


def test_a_files_expiry_is_in_the_metrics_before_any_login(lab):
    past, soon, later = (lab.pki.ca.issue("ClientX", lifetime=days * DAY) for days in (-1, 5, 20))
    gateway = lab.gateway(lab.backend(), registrars=[{"id": "ClientX", "certificates": [later.crt, past.crt, soon.crt]}])

    def expiry_is_that_of(identity):
        seconds = (identity.certificate.not_valid_after - type(identity.certificate.not_valid_after)(1970, 1, 1)).total_seconds()
        return gateway.metric("certificate_expiry_timestamp_seconds", kind="registrar", name="ClientX") == seconds

    assert expiry_is_that_of(soon) and f"{past.crt} has expired" in warnings_of(gateway)
    gateway.connect(later).log_in()
    assert expiry_is_that_of(later)
    gateway.reload(registrars=[{"id": "ClientX", "certificates": soon.crt}])
    assert expiry_is_that_of(soon)
    gateway.reload(registrars=[lab.registrar("ClientY")])
    assert gateway.metric("certificate_expiry_timestamp_seconds", kind="registrar") == 0


def test_cert_describes_a_file_and_its_entry_can_be_pasted(lab):
    usage = [x509.oid.ExtendedKeyUsageOID.SERVER_AUTH]
    own = Identity(lab.folder, "public", ca=True).issue("beta", names=LOCAL_NAMES[:2], usage=usage, organisation="B\x1b[2J")
    printed = eppgate("cert", own.crt).stdout
    until = own.certificate.not_valid_after.isoformat()
    for fact in (own.fingerprint, "CN=beta,O=B", "DNS:localhost, IP Address:127.0.0.1", "serverAuth", "CN=public", until):
        assert fact in printed and "\x1b" not in printed
    lab.gateway(lab.backend(), registrars=yaml.safe_load(printed.split(":\n\n")[1])).connect(own).log_in("beta")


def test_cert_says_as_whom_a_certificate_could_log_in(lab):
    own = lab.pki.ca.issue("beta", names=[x509.DNSName("bravo.eu.example")])
    registrars = [
        {"id": "Pinned", "certificates": own.crt, "networks": "192.0.2.0/24"},
        {"id": "Shut", "common_name": "beta", "max_sessions": 0},
        {"id": "Other", "common_name": "other"},
        {"id": "*", "san": "{id}.*.example", "subject": "CN={id},O=Registrars"},
    ]
    listeners = [lab.listener(), lab.listener("pins", tls={"client_ca": None})]
    gateway = lab.gateway(lab.backend(), listeners=listeners, registrars=registrars)

    def verdicts(identity):
        result = eppgate("cert", identity.crt, "-c", gateway.file)
        return result.returncode, re.findall(r"^(?:logs in as|refused) +(.*)", result.stdout, re.M)

    assert verdicts(own) == (0, ["Pinned (from its networks), bravo", "Pinned (from its networks)"])
    status, (unlisted, untrusted) = verdicts(lab.pki.ca.issue("stranger"))
    assert status == 1 and "no entry under registrars" in unlisted and "unknown CA" in untrusted
    gateway.reload(registrars=[registrars[0], {"id": "*", "any_certificate": True}])
    assert verdicts(own)[1][0] == "Pinned (from its networks), any clID that is not listed"


def test_every_refused_login_is_logged_with_its_certificate(lab):
    gateway = lab.gateway(lab.backend(), sessions={"per_registrar": 1})
    gateway.connect().expect(login("ClientY"), 2200)
    gateway.connect().expect(login(password="wrong-pass"), 2200)
    gateway.connect("ClientY").log_in("ClientY")
    gateway.connect("ClientY").expect(login("ClientY"), 2502)
    for cause, clid in (("not listed for it", "ClientX"), ("answered 2200", "ClientX"), ("as many sessions", "ClientY")):
        gateway.logged(f"{cause}.*{lab.pki.clients[clid].fingerprint}, subject CN={clid}, issuer CN=ca")


def serving(lab, server, name="main"):
    return [lab.listener(name, tls={"certificate": server.crt, "key": server.key_file})]


def test_check_warns_of_dates(lab):
    gateway = lab.gateway(lab.backend())
    assert warnings_of(gateway) == ""
    early, old = lab.pki.ca.issue("server", age=-DAY), Identity(lab.folder, "old", ca=True, lifetime=-DAY)
    assert f"{early.crt} is not yet valid" in warnings_of(gateway, listeners=serving(lab, early))
    assert "CA that has expired: CN=old" in warnings_of(gateway, listeners=[lab.listener(tls={"client_ca": [lab.pki.ca.crt, old.crt]})])


def test_check_warns_of_cas_that_admit_nobody(lab):
    gateway, middle = lab.gateway(lab.backend()), lab.pki.ca.issue("middle", ca=True)
    (lab.folder / "ca.crl").write_bytes(lab.pki.ca.revocation_list(middle))
    listeners = [lab.listener(tls={"client_ca": [lab.pki.ca.crt, middle.crt], "crl": "ca.crl"})]
    warnings = warnings_of(gateway, listeners=listeners, registrars=[{"id": "ClientX", "certificates": middle.crt}])
    assert "a CA that is revoked: CN=middle" in warnings and f"{middle.crt} holds only CAs" in warnings


def test_a_reload_never_replaces_a_valid_server_certificate_with_an_expired_one(lab):
    expired = lab.pki.ca.issue("server", lifetime=-DAY)
    gateway = lab.gateway(lab.backend(), listeners=serving(lab, expired))
    assert f"{expired.crt} has expired" in gateway.reload()["warnings"]
    gateway.reload(listeners=[lab.listener()])
    for server in (expired, lab.pki.ca.issue("old", ca=True, lifetime=-DAY).issue("server")):
        gateway.settings["listeners"] = serving(lab, server)
        gateway.write()
        result = eppgate("ctl", "-c", gateway.file, "reload")
        assert result.returncode == 1 and f"{server.crt} has expired" in result.stderr
        gateway.session()
