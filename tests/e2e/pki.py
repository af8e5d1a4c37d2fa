"""Throw-away certificates."""
import copy
import datetime
import hashlib
import ipaddress
import pathlib

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.x509.oid import NameOID

PEM = serialization.Encoding.PEM
DAY = datetime.timedelta(days=1)
LOCAL_NAMES = [
    x509.DNSName("localhost"),
    x509.IPAddress(ipaddress.ip_address("127.0.0.1")),
    x509.IPAddress(ipaddress.ip_address("::1")),
]


class Identity:
    def __init__(
        self,
        folder,
        name,
        issuer=None,
        *,
        ca=False,
        names=(),
        lifetime=30 * DAY,
        organisation=None,
        use_rsa=False,
        curve=ec.SECP256R1(),
        common_name=None,
        subject=None,
        usage=(),
        age=10 * DAY,
        key=None,
    ):
        self.folder = folder
        self.key = key or (rsa.generate_private_key(65537, 2048) if use_rsa else ec.generate_private_key(curve))
        parts = [x509.NameAttribute(NameOID.ORGANIZATION_NAME, organisation)] if organisation else []
        subject = subject or x509.Name(parts + [x509.NameAttribute(NameOID.COMMON_NAME, common_name or name)])
        now = datetime.datetime.utcnow()
        builder = (
            x509.CertificateBuilder()
            .subject_name(subject)
            .public_key(self.key.public_key())
            .issuer_name(issuer.certificate.subject if issuer else subject)
            .serial_number(x509.random_serial_number())
            .not_valid_before(now - age)
            .not_valid_after(now + lifetime)
            .add_extension(x509.BasicConstraints(ca, None), True)
        )
        if names:
            builder = builder.add_extension(x509.SubjectAlternativeName(names), False)
        if usage:
            builder = builder.add_extension(x509.ExtendedKeyUsage(usage), False)
        self.certificate = builder.sign((issuer or self).key, hashes.SHA256())
        self.der = self.certificate.public_bytes(serialization.Encoding.DER)
        self.pem = self.certificate.public_bytes(PEM)
        self.fingerprint = "sha256:" + hashlib.sha256(self.der).hexdigest()
        self.chain = self.pem + issuer.chain if issuer else b""
        stem = folder / f"{name}-{self.fingerprint[-8:]}"
        self.crt, self.key_file = f"{stem}.crt", f"{stem}.key"
        pathlib.Path(self.crt).write_bytes(self.chain or self.pem)
        pathlib.Path(self.key_file).write_bytes(
            self.key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        )

    def issue(self, name, **options):
        return Identity(self.folder, name, self, **options)

    def showing(self, *chain):
        """The same identity in a client that sends these after its own certificate."""
        other = copy.copy(self)
        pem = b"".join(each.pem for each in (self, *chain))
        other.crt = f"{self.crt}.{hashlib.sha256(pem).hexdigest()[:8]}"
        pathlib.Path(other.crt).write_bytes(pem)
        return other

    def revocation_list(self, *revoked, scope=""):
        now = datetime.datetime.utcnow()
        builder = (
            x509.CertificateRevocationListBuilder()
            .issuer_name(self.certificate.subject)
            .last_update(now - DAY)
            .next_update(now + DAY)
        )
        if scope:
            only = x509.IssuingDistributionPoint(None, None, scope == "clients", scope == "CAs", None, False, False)
            builder = builder.add_extension(only, True)
        for identity in revoked:
            builder = builder.add_revoked_certificate(
                x509.RevokedCertificateBuilder()
                .serial_number(identity.certificate.serial_number)
                .revocation_date(now - DAY)
                .build()
            )
        return builder.sign(self.key, hashes.SHA256()).public_bytes(PEM)


class Pki:
    def __init__(self, folder, use_rsa=False):
        self.folder = folder
        self.ca = Identity(folder, "ca", ca=True, use_rsa=use_rsa)
        self.server = self.ca.issue("server", names=LOCAL_NAMES, use_rsa=use_rsa)
        self.clients = {name: self.ca.issue(name, use_rsa=use_rsa) for name in ("ClientX", "ClientY")}
