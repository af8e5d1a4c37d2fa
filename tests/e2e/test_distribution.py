"""What ships beside the program: the packages and the manifests."""
import os
import pathlib
import re
import subprocess

import pytest
import yaml

from lab import PROGRAM, ROOT, eppgate, run

BUILD = pathlib.Path(PROGRAM).parent


def test_compose_mounts_files_that_exist():
    services = yaml.safe_load((ROOT / "docker" / "compose.yaml").read_text())["services"].values()
    mounted = [each.split(":")[0] for service in services for each in service.get("volumes", []) if each.startswith(".")]
    assert mounted and all((ROOT / "docker" / each).exists() for each in mounted)
    run("promtool", "check", "config", "--syntax-only", ROOT / "docker" / "prometheus.yaml")


def test_the_manifests_name_the_image_that_the_manual_builds():
    built = re.search(r"docker build .*-t (\S+)", (ROOT / "docs" / "operations.md").read_text())[1]
    for name in ("compose.yaml", "kubernetes.yaml"):
        assert set(re.findall(r"image: (eppgate\S*)", (ROOT / "docker" / name).read_text())) == {built}


def test_the_packaged_configuration_passes_check_before_the_service_has_ever_run(tmp_path):
    assert eppgate("init", tmp_path).returncode == 0
    text = (ROOT / "packaging" / "eppgate.yaml").read_text()
    (tmp_path / "eppgate.yaml").write_text(re.sub(r"(/run|/var/log)/eppgate/", r"\1/eppgate-not-made-yet/", text))
    result = eppgate("check", "-c", tmp_path / "eppgate.yaml")
    assert result.returncode == 0 and result.stderr.count("must be made before the gateway starts") == 2


@pytest.mark.skipif(bool(os.environ.get("EPPGATE_SANITIZE")), reason="a build with sanitizers is not shipped")
def test_the_demo_runs_from_an_installation_and_from_the_package(tmp_path):
    run("cmake", "--install", BUILD, "--prefix", tmp_path / "prefix")
    run("cpack", "--config", BUILD / "CPackConfig.cmake", "-B", tmp_path)
    (package,) = tmp_path.glob("eppgate_*.deb")
    run("dpkg-deb", "--raw-extract", package, tmp_path / "root")
    for name in (
        "usr/lib/systemd/system/eppgate.service",
        "usr/share/man/man1/eppgate.1.gz",
        "usr/share/eppgate/dashboards/rules.yaml",
        "DEBIAN/postinst",
        *(tmp_path / "root" / "DEBIAN" / "conffiles").read_text().split(),
    ):
        assert (tmp_path / "root" / name.lstrip("/")).is_file(), name
    assert "libssl3" in run("dpkg-deb", "--field", package, "Depends")
    lintian = subprocess.run(["lintian", package], capture_output=True, text=True).stdout
    assert re.findall(r"^E: eppgate: (\S+)", lintian, re.M) == ["no-copyright-file"], lintian
    for prefix in ("prefix", "root/usr"):
        assert "after the failover" in run(tmp_path / prefix / "bin" / "eppgate", "demo", cwd=tmp_path)
