"""The manual is complete, and its examples do what it says."""
import contextlib
import os
import re
import shutil
import subprocess

import yaml

from lab import PROGRAM, ROOT, Process, eppgate, until

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TASK_PAGES = [ROOT / "docs" / name for name in ("getting-started.md", "onboarding.md", "registrar-calls.md")]


def accepted_keys(*folders):
    sources = "".join(path.read_text() for folder in folders for path in (ROOT / folder).rglob("*.cc"))
    return {key for keys in re.findall(r"(?:\.only\(\s*| all)\{(.*?)\}", sources, re.S) for key in re.findall(r'"(\w+)"', keys)}


def documented_keys(page):
    return set(re.findall(r"^ *- `(\w+)`:", (ROOT / "docs" / page).read_text(), re.M))


def test_the_references_list_exactly_the_keys_that_are_accepted():
    assert len(accepted_keys("config")) > 90
    assert documented_keys("configuration.md") == accepted_keys("config")
    assert documented_keys("filters.md") == accepted_keys("filters", "gateway/chain")


def test_the_reference_lists_exactly_the_metrics():
    real = re.findall(r'"(eppgate_\w+)"', (ROOT / "gateway" / "telemetry" / "families.h").read_text())
    assert real and re.findall(r"^\| `(eppgate_\w+)", (ROOT / "docs" / "metrics.md").read_text(), re.M) == real


def anchors_of(page):
    return [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in re.findall(r"^#+ (.*)", page.read_text(), re.M)]


def test_the_manual_links_to_pages_and_names_tests_that_exist():
    tests = "".join(path.read_text() for pattern in ("*.py", "*.cc") for path in (ROOT / "tests").rglob(pattern))
    for page in PAGES:
        for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists() and (not anchor or anchor in anchors_of(target)), (page, name, anchor)
    named = re.findall(r"`(test_\w+|[A-Z]\w+\.[A-Z]\w+)`", (ROOT / "docs" / "guarantees.md").read_text())
    assert named and [name for name in named if name.replace(".", ", ") not in tests] == []


def examples():
    for path in [
        *sorted((ROOT / "config" / "examples").iterdir()),
        ROOT / "packaging" / "eppgate.yaml",
        ROOT / "docker" / "gateway.yaml",
    ]:
        yield path.name, path.read_text()
    yield "kubernetes", next(yaml.safe_load_all((ROOT / "docker" / "kubernetes.yaml").read_text()))["data"]["eppgate.yaml"]
    for page in (each for each in PAGES if each not in TASK_PAGES):
        for text in re.findall(r"```yaml\n(.*?)```", page.read_text(), re.S):
            yield page.name, text


def test_every_example_passes_check_without_a_warning(lab):
    """An example may be a part, so it is laid over the starter configuration. `check` connects to nothing."""
    folder = lab.folder
    assert eppgate("init", folder).returncode == 0
    starter = yaml.safe_load((folder / "eppgate.yaml").read_text())
    shutil.copy(lab.pki.ca.crt, folder / "ca.crt")
    shutil.copy(lab.pki.ca.issue("acme").crt, folder / "acme.crt")
    files = {
        **dict.fromkeys(("token", "reserved.txt", "redis-password", "enum-password"), "placeholder\n"),
        "ca.crl": lab.pki.ca.revocation_list().decode(),
        "registrars.d/acme.yaml": "{id: acme, certificates: ../acme.crt}",
        "policies/checks.yaml": "- rate_limit: {rate: 10/s}",
        "schemas/empty.xsd": '<schema xmlns="http://www.w3.org/2001/XMLSchema" targetNamespace="urn:example"/>',
    }
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    for name, text in examples():
        text = re.sub(r"/(var/...|run)/eppgate/", "", text).replace("/usr/share/eppgate", str(ROOT / "config"))
        (folder / "example.yaml").write_text(yaml.safe_dump(starter | yaml.safe_load(text)))
        result = eppgate("check", "-c", folder / "example.yaml")
        assert (result.returncode, result.stderr) == (0, ""), name + ":\n" + text


class Reader:
    """Follows the task pages in one shell, on ports that are free."""

    def __init__(self, lab):
        self.lab, self.settings = lab, ""
        self.ports = {f":{usual}": f":{lab.free_port()}" for usual in (7000, 7001, 7002, 9700)}
        self.file = lab.folder / "trial" / "eppgate.yaml"
        (lab.folder / "eppgate").symlink_to(PROGRAM)
        self.options = {"cwd": lab.folder, "env": {**os.environ, "PATH": f"{lab.folder}:{os.environ['PATH']}"}}

    def on_free_ports(self, text):
        return re.sub("|".join(self.ports), lambda usual: self.ports[usual[0]], text)

    def replace_sections(self, text):
        sections = yaml.safe_load(self.file.read_text()) | yaml.safe_load(self.on_free_ports(text))
        self.file.write_text(yaml.safe_dump(sections))

    def type(self, command):
        """Returns what it prints."""
        command = self.on_free_ports(command.replace("eppgate sandbox", "eppgate sandbox --listen 127.0.0.1:7001 127.0.0.1:7002"))
        if re.match(r"cd |\w+=", command):
            self.settings += command + "\n"
            return ""
        if command.endswith("&"):
            Process(self.lab, ["bash", "-c", f"{self.settings}exec {command[:-1]}"], **self.options)
            return ""
        streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        printed = subprocess.run(["bash", "-c", self.settings + command], timeout=60, **streams, **self.options).stdout
        if command.startswith("eppgate init"):
            self.file.write_text(self.on_free_ports(self.file.read_text()))
        return printed


def steps_in(block):
    """Each command of a console block, with what it is said to print."""
    return re.findall(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", block, re.M)


def without_what_varies(text):
    """Times, ports, fingerprints and ids. Result codes and small counts stay."""
    varying = r"\d{4}-\d\d-\d\dT[\d:.]+Z|[0-9a-f]{16,}(-\d+)*|(?<=\d:)\d{4,5}\b|[\d.]+ m?s\b"
    return re.sub(varying, "#", text).split()


def test_the_task_pages_show_real_output(lab):
    reader = Reader(lab)
    for page in TASK_PAGES:
        for language, block in re.findall(r"```(\w+)\n(.*?)```", page.read_text(), re.S):
            if language == "yaml":
                reader.replace_sections(block)
            for command, shown in steps_in(block):
                expected = without_what_varies(shown)
                if re.match("tail|eppgate ctl .* (history|backends)", command):  # it may be a moment behind
                    with contextlib.suppress(AssertionError):
                        until(lambda: without_what_varies(reader.type(command)) == expected)
                assert without_what_varies(reader.type(command)) == expected, command
