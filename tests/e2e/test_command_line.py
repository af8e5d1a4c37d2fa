"""The commands that a newcomer tries first."""
import os
import re
import subprocess

import pytest

from frames import PASSWORD, check
from lab import PROGRAM, Process, accepts, eppgate


@pytest.mark.parametrize(
    "words", ["send --server a:b:c", "send --wait soon --server a:1", "sandbox --listen nonsense", "sandbox --account nonsense"]
)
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


def test_the_commands_that_init_prints_work_as_one_block(lab):
    folder = lab.folder / "it's new"
    block = eppgate("init", folder).stdout.split("\n\n")[1]
    gateway, first, second = (lab.free_port() for _ in range(3))
    text = (folder / "eppgate.yaml").read_text().replace(":9700", ":0").replace(":7000", f":{gateway}")
    (folder / "eppgate.yaml").write_text(text.replace(":7001", f":{first}").replace(":7002", f":{second}"))
    block = block.replace(":7000", f":{gateway}").replace("sandbox", f"sandbox --listen 127.0.0.1:{first}")
    shell = Process(lab, ["bash", "-c", "trap 'kill $(jobs -p); wait' EXIT\n" + block])
    assert shell.process.wait(60) == 0 and 'avail="1">first.test' in shell.log


def test_send_reads_standard_input_indents_and_times(lab):
    backend = lab.backend()
    options = ["send", "--plain", "--server", backend.address, "--id", "ClientX"]
    environment = {**os.environ, "EPPGATE_PASSWORD": PASSWORD}
    for files in ([], ["-"]):
        result = eppgate(*options, *files, input=check("piped.test"), env=environment)
        assert re.search(r"\n {10}<[\w:]*name avail=[^>]*>piped.test</", result.stdout)
        assert re.fullmatch(r"greeting: [\d.]+ ms\nlogin: 1000 in [\d.]+ ms\nstandard input: 1000 in [\d.]+ ms\n", result.stderr)
    raw = eppgate(*options, "--raw", input="the rest of a script's input", env=environment)
    assert (raw.stdout, raw.stderr, len(backend.seen())) == (backend.greeting + "\n", "", 2)
    silent = Process(lab, [PROGRAM, *options[:4]])  # its input stays open
    assert silent.process.wait(30) == 0 and "<greeting>" in silent.log


def test_send_goes_to_port_700_by_default():
    if accepts(("127.0.0.77", 700)):
        pytest.skip("something listens on port 700")
    assert "127.0.0.77:700: " in eppgate("send", "--server", "127.0.0.77", stdin=subprocess.DEVNULL).stderr


def test_the_demo_runs():
    result = eppgate("demo")
    assert (
        result.returncode == 0 and "after the failover" in result.stdout and "eppgate_commands_total" in result.stdout
    ), result.stderr
    assert re.search(r"read it with that cookie +1000 registrant holder-1", result.stdout)
    assert "different 1," in result.stdout and "primary: 1 (blog.test)" in result.stdout and "mirror:  0 (blog.test)" in result.stdout
