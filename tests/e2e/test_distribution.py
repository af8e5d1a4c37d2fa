"""What ships beside the program: the manual, the examples and the packages."""
import os
import pathlib
import re

import pytest
import yaml

from lab import PROGRAM, ROOT, eppgate, run

BUILD = pathlib.Path(PROGRAM).parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def accepted_keys(*folders):
    sources = "".join(path.read_text() for folder in folders for path in (ROOT / folder).rglob("*.cc"))
    return {key for keys in re.findall(r"(?:\.only\(\s*| all)\{(.*?)\}", sources, re.S) for key in re.findall(r'"(\w+)"', keys)}


def documented_keys(page):
    """What the first column holds in tables that have the heading Key."""
    tables = re.findall(r"^\| Key \|.*\n((?:\|.*\n)+)", (ROOT / "docs" / page).read_text(), re.M)
    cells = " ".join(row.split("|")[1] for table in tables for row in table.splitlines())
    return {key for path in re.findall(r"`([\w.]+)`", cells) for key in path.split(".")}


def test_the_references_list_exactly_the_keys_that_are_accepted():
    assert len(accepted_keys("config")) > 90
    assert documented_keys("configuration.md") == accepted_keys("config")
    assert documented_keys("filters.md") == accepted_keys("filters", "gateway/chain")


def test_the_reference_lists_exactly_the_metrics():
    real = re.findall(r'"(eppgate_\w+)"', (ROOT / "gateway" / "telemetry" / "families.h").read_text())
    assert real and re.findall(r"^\| `(eppgate_\w+)", (ROOT / "docs" / "metrics.md").read_text(), re.M) == real


def test_the_manual_links_to_pages_and_names_tests_that_exist():
    tests = "".join(path.read_text() for pattern in ("*.py", "*.cc") for path in (ROOT / "tests").rglob(pattern))
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), page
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
    for page in PAGES:
        for text in re.findall(r"```yaml\n(.*?)```", page.read_text(), re.S):
            yield page.name, text


def test_every_example_passes_check(tmp_path):
    """An example may be a part, so it is laid over the starter configuration. `check` connects to nothing."""
    assert eppgate("init", tmp_path).returncode == 0
    starter = yaml.safe_load((tmp_path / "eppgate.yaml").read_text())
    for name in ("token", "reserved.txt", "redis-password", "enum-password"):
        (tmp_path / name).write_text("placeholder\n")
    for name, text in examples():
        (tmp_path / "example.yaml").write_text(
            yaml.safe_dump(starter | yaml.safe_load(re.sub(r"/(var/...|run)/eppgate/", "", text)))
        )
        result = eppgate("check", "-c", tmp_path / "example.yaml")
        assert result.returncode == 0, name + ": " + result.stderr + result.stdout


def test_compose_mounts_files_that_exist():
    services = yaml.safe_load((ROOT / "docker" / "compose.yaml").read_text())["services"].values()
    mounted = [each.split(":")[0] for service in services for each in service.get("volumes", []) if each.startswith(".")]
    assert mounted and all((ROOT / "docker" / each).exists() for each in mounted)
    run("promtool", "check", "config", "--syntax-only", ROOT / "docker" / "prometheus.yaml")


@pytest.mark.skipif(bool(os.environ.get("EPPGATE_SANITIZE")), reason="a build with sanitizers is not shipped")
def test_the_demo_runs_from_an_installation_and_from_the_package(tmp_path):
    run("cmake", "--install", BUILD, "--prefix", tmp_path / "prefix")
    run("cpack", "--config", BUILD / "CPackConfig.cmake", "-B", tmp_path)
    (package,) = tmp_path.glob("eppgate_*.deb")
    run("dpkg-deb", "--raw-extract", package, tmp_path / "root")
    for name in (
        "lib/systemd/system/eppgate.service",
        "usr/share/man/man1/eppgate.1",
        "usr/share/eppgate/dashboards/rules.yaml",
        "DEBIAN/postinst",
        *(tmp_path / "root" / "DEBIAN" / "conffiles").read_text().split(),
    ):
        assert (tmp_path / "root" / name.lstrip("/")).is_file(), name
    assert "libssl3" in run("dpkg-deb", "--field", package, "Depends")
    for prefix in ("prefix", "root/usr"):
        assert "after the failover" in run(tmp_path / prefix / "bin" / "eppgate", "demo", cwd=tmp_path)
