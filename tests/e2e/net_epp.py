import pathlib
import subprocess

import frames


def run_full_session(gateway):
    pki = gateway.lab.pki
    client = pki.clients["ClientX"]
    result = subprocess.run(
        [
            "perl",
            pathlib.Path(__file__).with_name("net_epp_session.pl"),
            str(gateway.address()[1]),
            pki.ca.crt,
            client.crt,
            client.key_file,
            frames.PASSWORD,
        ],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert (
        result.stdout == "available 1\nPerl Holder holder@perl.test\nperl.test perl-holder domain-secret\navailable 0\n"
    ), result.stderr
    assert result.returncode == 0
