"""Validation in the running gateway and on the command line."""
import csv
import pathlib

import pytest

import frames
from backend import greeting, response
from frames import NS, check, command, create, login
from lab import eppgate, until

TOO_LONG = create(more='<~period unit="y">120</~period>')
FOREIGN_OBJECT = command('<info><x:info xmlns:x="urn:example:x"><x:id>1</x:id></x:info></info>')
FOREIGN_EXTENSION = check(extension='<x:more xmlns:x="urn:example:x"/>')
TWO_NAMES = frames.on("domain", "delete", "<~name>a.test</~name><~name>b.test</~name>")


@pytest.mark.parametrize(
    "validation, codes",
    [
        ({}, [2004, 1000, 1000, 2000]),
        ({"mode": "strict"}, [2004, 2307, 2103, 2000]),
        ({"mode": "well_formed"}, [1000] * 4),
        ({"mode": "strict", "shadow": True}, [1000] * 4),
    ],
)
def test_modes(lab, validation, codes):
    backend = lab.backend()
    gateway = lab.gateway(backend, validation=validation)
    client = gateway.session()
    assert [client.ask(each).valid().code for each in (TOO_LONG, FOREIGN_OBJECT, FOREIGN_EXTENSION, command("<frob/>"))] == codes
    client.expect(TWO_NAMES, 2001)
    assert len(backend.seen()) == codes.count(1000)
    assert gateway.metric("invalid_frames_total", action="shadow") == (4 if validation.get("shadow") else 0)


def test_the_mode_can_differ_by_registrar_even_for_the_login(lab):
    backend = lab.backend(passwords={"ClientX": "abc", "ClientY": "abc"})
    gateway = lab.gateway(backend, registrars=[lab.registrar(), lab.registrar("ClientY", validation={"shadow": True})])
    gateway.connect().expect(login(password="abc"), 2004)
    gateway.session("ClientY", password="abc").expect(TOO_LONG)
    gateway.logged("would get 2004.*domain:period must be 1 to 99")


def test_replies_are_checked_in_shadow_only(lab):
    backend = lab.backend(
        lambda _, asked: response(asked, data=frames.element("domain:infData")) if asked.verb == "info" else None
    )
    gateway = lab.gateway(backend, validation={"replies": "shadow"})
    client = gateway.session()
    client.expect(check())
    assert "infData" in client.expect(frames.info()).text
    assert gateway.metric("invalid_frames_total", frame="reply") == 1


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: b"\xef\xbb\xbf" + text.encode(),
        lambda text: ("\r\n  " + text).encode(),
        lambda text: text.replace("UTF-8", "UTF-16").encode("utf-16"),
        lambda text: text.replace("UTF-8", "UTF-16").encode("utf-16-be"),
        lambda text: text.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
        lambda text: text.replace("UTF-8", "windows-1252").encode("cp1252"),
    ],
)
def test_backends_see_utf_8_whatever_was_sent(lab, encode):
    backend = lab.backend()
    lab.gateway(backend).session().expect(encode(clean := check("café.test")))
    assert backend.seen()[0].text == clean


def test_an_envelope_of_the_registrys_own(lab):
    own = "https://epp.registry.test/schema/epp-xx-1.0.xsd"
    backend = lab.backend(
        lambda _, asked: greeting(envelope=own) if asked.verb == "hello" else response(asked, envelope=own), envelope=own
    )
    client = lab.gateway(backend, validation={"envelope": own}).connect()
    client.expect(login().replace(NS["epp"], own))
    refusals = [client.expect(TOO_LONG.replace(NS["epp"], own), 2004), client.expect(check(), 2001)]
    assert {each.root.tag for each in [client.greeting, *refusals]} == {f"{{{own}}}epp"}
    client.close()
    assert until(lambda: backend.seen("logout"))[0].root.tag == f"{{{own}}}epp"


def test_an_operators_schema_replaces_the_built_in_one(lab):
    (lab.folder / "xsd").mkdir()
    (lab.folder / "xsd" / "own.xsd").write_text(
        f'<schema xmlns="http://www.w3.org/2001/XMLSchema" targetNamespace="{NS["domain"]}" xmlns:domain="{NS["domain"]}" '
        'xmlns:c="urn:ietf:params:xml:ns:eppcom-1.0" elementFormDefault="qualified"><element name="check"><complexType><sequence>'
        '<element name="name" type="c:labelType" maxOccurs="2"/></sequence></complexType></element></schema>'
    )
    client = lab.gateway(lab.backend(), validation={"schemas": ["xsd/"]}).session()
    client.expect(check("a.test", "b.test"))
    client.expect(check("a.test", "b.test", "c.test"), 2001)


def test_validate_prints_one_line_a_file(tmp_path):
    for name, text in (("good", check()), ("bad", TOO_LONG), ("foreign", FOREIGN_OBJECT)):
        (tmp_path / name).write_text(text)
    result = eppgate("validate", "good", "bad", "foreign", "absent", cwd=tmp_path)
    assert result.returncode == 1
    column = TOO_LONG.index("<domain:period") + 1
    assert result.stdout.splitlines()[:3] == [
        "good: ok",
        f"bad:1:{column}: 2004 domain:period must be 1 to 99, got 120",
        "foreign: ok",
    ]
    assert "absent: cannot read" in result.stdout
    assert eppgate("validate", "good", "foreign", cwd=tmp_path).returncode == 0
    assert " 2307 " in eppgate("validate", "--strict", "foreign", cwd=tmp_path).stdout


def test_validate_agrees_with_libxml2_on_the_corpus(corpus):
    with open(f"{corpus}/frames/verdicts.tsv") as table:
        rows = [
            row
            for row in csv.DictReader(table, delimiter="\t")
            if row["only_ietf_namespaces"] == "yes" or row["well_formed"] == "no"
        ]
    for options in ([], ["--strict"], ["--schemas", f"{corpus}/schemas/ietf"]):
        lines = eppgate("validate", *options, *[row["path"] for row in rows], cwd=f"{corpus}/frames").stdout.splitlines()
        assert [(row["path"], row["libxml2"] == "valid") for row in rows] == [
            (line.split(":")[0], line.endswith(": ok")) for line in lines
        ]


def test_validate_loads_each_registrys_schemas(corpus, tmp_path):
    folders = sorted(pathlib.Path(corpus, "schemas", "registries").iterdir())
    (tmp_path / "hello").write_text(frames.HELLO)
    assert len(folders) == 9
    for folder in folders:
        result = eppgate("validate", "--schemas", folder, "hello", cwd=tmp_path)
        assert (result.stdout, result.stderr) == ("hello: ok\n", ""), folder
