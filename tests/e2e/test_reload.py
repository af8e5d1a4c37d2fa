"""A new configuration applies whole or not at all."""
import pathlib
import re
import signal

import pytest

from frames import check, create, login
from lab import accepts, eppgate, until
from pki import Identity


def test_a_bad_reload_changes_nothing(lab):
    backend = lab.backend()
    gateway = lab.gateway(backend, filters=[{"rate_limit": {"match": {"commands": "check"}, "limit": 2, "window": "1h"}}])
    client, good = gateway.session(), dict(gateway.settings)
    client.expect(check())
    for change, reason in [
        ({"filters": [{"rule": {}}]}, r"\.yaml:\d+:\d+: a rule needs"),
        ({"workers": 3}, "cannot change in a reload"),
        ({"listeners": [lab.listener(), lab.listener("busy", listen=backend.address)]}, "already in use"),
        ({"listeners": [lab.listener(tls={"key": lab.pki.ca.key_file})]}, "is not the key"),
    ]:
        gateway.settings = {**good, "registrars": [lab.registrar("ClientY")], **change}
        gateway.write()
        result = eppgate("ctl", "-c", gateway.file, "reload")
        assert result.returncode == 1 and re.search(reason, result.stderr), result.stderr
    assert [gateway.session().ask(check()).code, client.ask(check()).code] == [1000, 2308]
    assert (gateway.metric("reloads_total", result="failure"), gateway.metric("configuration_revision")) == (4, 1)


@pytest.mark.parametrize("loss", ["registrar", "certificate", "revoked", "authority", "network"])
def test_a_reload_closes_the_sessions_that_lost_their_access(lab, loss):
    other_ca = Identity(lab.folder, "other-ca", ca=True)
    own = other_ca.issue("ClientY")
    (lab.folder / "cas.crt").write_text(pathlib.Path(lab.pki.ca.crt).read_text() + pathlib.Path(other_ca.crt).read_text())
    (lab.folder / "list.crl").write_bytes(other_ca.revocation_list(own))
    entry = {"id": "ClientY", **({"common_name": "{id}"} if loss == "authority" else {"certificates": [own.fingerprint]})}
    pinned = other_ca.issue("ClientX")
    kept = {"id": "ClientX", "certificates": [pinned.fingerprint]}
    gateway = lab.gateway(
        lab.backend(), listeners=[lab.listener(tls={"client_ca": "cas.crt"})], registrars=[kept, entry]
    )
    stays, goes = gateway.connect(pinned).log_in(), gateway.connect(own).log_in("ClientY")
    gateway.settings.update(
        {
            "registrar": {"registrars": [kept]},
            "certificate": {"registrars": [kept, lab.registrar("ClientY")]},
            "revoked": {"listeners": [lab.listener(tls={"client_ca": "cas.crt", "crl": "list.crl"})]},
            "authority": {"listeners": [lab.listener()]},
            "network": {"registrars": [kept, {**entry, "networks": "192.0.2.0/24"}]},
        }[loss]
    )
    gateway.write()
    gateway.process.send_signal(signal.SIGHUP)
    assert goes.is_closed()
    stays.expect(check())


def test_a_reload_brings_new_certificates_listeners_and_pools(lab):
    gateway = lab.gateway(lab.backend())
    client, second, renewed = gateway.session(), lab.backend(), lab.pki.ca.issue("renewed")
    gateway.reload(
        listeners=[lab.listener(tls={"certificate": renewed.crt, "key": renewed.key_file}), lab.listener("new")],
        pools=gateway.settings["pools"] + [lab.pool(second, name="second")],
        routes=[{"suffix": "example", "pool": "second"}],
    )
    client.expect(create("a.example"))
    assert len(second.seen()) == 1 and gateway.connect().socket.getpeercert(True) == renewed.der
    leaving, address = gateway.session(listener="new"), gateway.address("new")
    gateway.reload(listeners=[lab.listener()], pools=gateway.settings["pools"][:1], routes=[])
    assert leaving.is_closed() and not accepts(address)
    client.expect(create("a.example"))
    until(lambda: second.seen("logout"))


def test_a_login_that_waits_through_a_reload_goes_to_its_new_pool(lab):
    old, new = lab.backend(), lab.backend()
    slow = {"match": {"commands": "login"}, "rate": "1/h", "burst": 1, "over": "delay", "delay": "3s"}
    gateway = lab.gateway(old, filters=[{"rate_limit": slow}])
    gateway.session()
    client = gateway.connect()
    client.send(login())
    until(lambda: gateway.metric("filter_hits_total") == 1)
    gateway.reload(pools=[lab.pool(old), lab.pool(new, name="new")], registrars=[lab.registrar(pool="new")])
    assert client.read().code == 1000 and client.ask(create()).code == 1000
    assert len(old.seen("login") + new.seen("login")) == 2 and len(old.seen() + new.seen()) == 1
