"""Writing commands and reading replies."""
import functools
import itertools
import os
import re
from xml.sax.saxutils import escape

from lxml import etree

IETF = "urn:ietf:params:xml:ns:"
NS = {
    "epp": IETF + "epp-1.0",
    "domain": IETF + "domain-1.0",
    "host": IETF + "host-1.0",
    "contact": IETF + "contact-1.0",
    "secDNS": IETF + "secDNS-1.1",
    "fee": IETF + "epp:fee-1.0",
    "launch": IETF + "launch-1.0",
    "e164": IETF + "e164epp-1.0",
    "idn": IETF + "idn-1.0",
    "loginSec": IETF + "epp:loginSec-1.0",
    "allocationToken": IETF + "allocationToken-1.0",
    "rgp": IETF + "rgp-1.0",
    "namestoreExt": "http://www.verisign-grs.com/epp/namestoreExt-1.1",
}
OBJECTS = [NS["domain"], NS["contact"], NS["host"]]
PASSWORD = "right-pass1"
HELLO = f'<epp xmlns="{NS["epp"]}"><hello/></epp>'
CORPUS = os.environ.get("EPPGATE_CORPUS")
_numbers = itertools.count(1)


def element(name, inside="", attributes=""):
    prefix = name.split(":")[0]
    return f'<{name} xmlns:{prefix}="{NS[prefix]}"{attributes}>{inside}</{name}>'


def command(verb_markup, extension="", trid=None):
    trid = f"test-{next(_numbers)}" if trid is None else trid
    return (
        f'<?xml version="1.0" encoding="UTF-8"?><epp xmlns="{NS["epp"]}"><command>{verb_markup}'
        + (f"<extension>{extension}</extension>" if extension else "")
        + (f"<clTRID>{trid}</clTRID>" if trid else "")
        + "</command></epp>"
    )


def on(prefix, verb, inside, op=None, **options):
    """`inside` may write ~ for the object's prefix."""
    attribute = f' op="{op}"' if op else ""
    return command(f'<{verb}{attribute}>{element(f"{prefix}:{verb}", inside.replace("~", prefix + ":"))}</{verb}>', **options)


def login(clid="ClientX", password=PASSWORD, new=None, objects=OBJECTS, extensions=(), lang="en", **options):
    listed = "".join(f"<extURI>{uri}</extURI>" for uri in extensions)
    return command(
        f"<login><clID>{escape(clid)}</clID><pw>{escape(password)}</pw>"
        + (f"<newPW>{new}</newPW>" if new else "")
        + f"<options><version>1.0</version><lang>{lang}</lang></options><svcs>"
        + "".join(f"<objURI>{uri}</objURI>" for uri in objects)
        + (f"<svcExtension>{listed}</svcExtension>" if listed else "")
        + "</svcs></login>",
        **options,
    )


def auth(password="auth-info-1"):
    return f"<~authInfo><~pw>{password}</~pw></~authInfo>"


def check(*names, **options):
    return on("domain", "check", "".join(f"<~name>{name}</~name>" for name in names or ["a.test"]), **options)


def info(name="a.test", **options):
    return on("domain", "info", f"<~name>{name}</~name>", **options)


def create(name="a.test", more="", **options):
    return on("domain", "create", f"<~name>{name}</~name>{more}{auth()}", **options)


def postal(kind="int", name="Test Holder", country="NL"):
    return (
        f'<~postalInfo type="{kind}"><~name>{name}</~name><~addr><~street>1 Main Street</~street><~city>Utrecht</~city>'
        f"<~cc>{country}</~cc></~addr></~postalInfo>"
    )


def create_contact(identifier="holder-1", details=None, email="holder@a.test", tail="", **options):
    return on(
        "contact", "create", f"<~id>{identifier}</~id>{details or postal()}<~email>{email}</~email>{auth()}{tail}", **options
    )


def poll(message=None, **options):
    return command(f'<poll op="ack" msgID="{escape(message)}"/>' if message else '<poll op="req"/>', **options)


def logout(**options):
    return command("<logout/>", **options)


def framed(text):
    body = text.encode() if isinstance(text, str) else text
    return (len(body) + 4).to_bytes(4, "big") + body


@functools.cache
def official_schema():
    return etree.XMLSchema(etree.parse(f"{CORPUS}/schemas/ietf/all.xsd")) if CORPUS else None


class Frame:
    def __init__(self, raw):
        self.raw = raw
        self.text = raw.decode(errors="replace")

    @functools.cached_property
    def root(self):
        return etree.fromstring(self.raw, etree.XMLParser(huge_tree=True))

    def all(self, path):
        return [each if isinstance(each, str) else each.text or "" for each in self.root.xpath(path, namespaces=NS)]

    def one(self, path):
        return next(iter(self.all(path)), None)

    def named(self, name):
        return self.one(f"//*[local-name()='{name}']")

    @property
    def code(self):
        return int(self.one("//*[local-name()='result']/@code") or 0)

    @property
    def reason(self):
        return self.one("//*[local-name()='extValue']/*[local-name()='reason']")

    @property
    def trid(self):
        text = self.one("//*[local-name()='command' or local-name()='trID']/*[local-name()='clTRID']")
        return text and re.sub(r"[ \t\r\n]+", " ", text).strip(" ")

    @property
    def verb(self):
        first = self.root.find("*")
        return etree.QName(first.find("*") if etree.QName(first).localname == "command" else first).localname

    @property
    def names(self):
        return self.all("//*[local-name()='command']/*[1]/*/*[local-name()='name' or local-name()='id']")

    @property
    def availability(self):
        return list(zip(self.all("//epp:resData/*/*/*[@avail]"), self.all("//epp:resData//@avail")))

    def valid(self):
        """Checks against the IETF's schemas where the corpus is at hand, and returns itself."""
        assert self.root.tag == f"{{{NS['epp']}}}epp"
        if official_schema():
            official_schema().assertValid(self.root)
        return self
