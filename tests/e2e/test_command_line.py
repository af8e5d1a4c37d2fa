"""The commands that a newcomer tries first."""
import re

import pytest

from lab import PROGRAM, Process, eppgate


@pytest.mark.parametrize("words", ["send --server nonsense", "sandbox --listen nonsense", "sandbox --account nonsense"])
def test_a_wrong_value_on_the_command_line_exits_with_2(words):
    result = eppgate(*words.split())
    assert result.returncode == 2 and words.split()[1] + " takes" in result.stderr


def test_init_sandbox_serve_and_send_work_together(lab):
    folder = lab.folder / "new"
    assert eppgate("init", folder).returncode == 0 and "nothing was written" in eppgate("init", folder).stderr
    assert eppgate("check", "-c", folder / "eppgate.yaml").stdout.endswith(": ok\n")
    text = (folder / "eppgate.yaml").read_text().replace(":9700", ":0").replace(":7000", ":0")
    (folder / "eppgate.yaml").write_bytes(
        re.sub(r'"127.0.0.1:7001".*"', f'"{lab.sandbox().address}"', text).replace("\n", "\r\n").encode("utf-16")
    )
    address = Process(lab, [PROGRAM, "serve", "-c", folder / "eppgate.yaml"]).logged(r"main: listening on (\S+)")[1]
    (folder / "bad.xml").write_text("<epp")
    options = [
        "--server",
        address,
        "--ca",
        "ca.crt",
        "--certificate",
        "client.crt",
        "--key",
        "client.key",
        "--id",
        "ClientX",
        "--password-file",
        "password",
    ]
    good, bad = (eppgate("send", *options, name, cwd=folder) for name in ("check.xml", "bad.xml"))
    assert (good.returncode, bad.returncode) == (0, 1) and 'avail="1">first.test' in good.stdout and 'code="2001"' in bad.stdout
    assert eppgate("send", "--unheard").returncode == 2


def test_the_demo_runs():
    result = eppgate("demo")
    assert (
        result.returncode == 0 and "after the failover" in result.stdout and "eppgate_commands_total" in result.stdout
    ), result.stderr
