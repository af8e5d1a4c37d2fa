"""Logins and replays at registries that refuse, forget and count them."""
import threading

import pytest

import frames
from backend import DROP, response
from frames import NS, check, create, element, login, logout, poll
from lab import eppgate, in_threads, until


def name_of(how):
    return "hang-up" if how is DROP else str(how)


def refusing_logins(how, while_set=None):
    def script(_, command):
        if command.verb == "login" and (while_set is None or while_set.is_set()):
            return how if how is DROP else response(command, how)

    return script


@pytest.mark.parametrize("how", [2400, 2500, 2501, 2502, 2307, DROP], ids=name_of)
def test_a_refusal_that_is_not_about_credentials_tries_the_next_backend(lab, mode, how):
    sick, sound = lab.registry(refusing_logins(how), None)
    gateway = lab.gateway({"address": sick.address, "weight": 100}, sound, pool={"sessions": mode, "login_cache": "0s"})
    until(lambda: gateway.metric("backend_up") == 2)
    for number in range(20):
        assert gateway.connect().expect(login(trid=f"login&amp;{number}")).valid().trid == f"login&{number}"
    assert sick.seen("login") and len(sound.seen("login")) == 20 and not sound.database.repeated_trids


def test_a_backend_that_fails_logins_keeps_its_links_but_gets_no_new_ones(lab):
    failing = threading.Event()
    sick, sound = lab.registry(refusing_logins(2400, failing), None)
    gateway = lab.gateway({"address": sick.address, "weight": 100}, sound, pool={"max_in_flight": 5, "queue_timeout": "1s"})
    until(lambda: gateway.metric("backend_up") == 2)
    client = gateway.session()
    failing.set()
    for _ in range(10):
        gateway.session()
    assert len(sick.seen("login")) == 1 + 3 and "3 logins failed: it answered 2400" in gateway.ctl("backends")[0]["reason"]
    assert client.expect(check()).named("svTRID").startswith("server0")
    client.expect(logout(), 1500)


def test_a_wrong_password_is_tried_on_one_backend(lab, mode):
    servers = lab.registry(None, None)
    lab.gateway(*servers, pool={"sessions": mode}).connect().expect(login(password="wrong-pass"), 2200)
    assert servers[0].database.wrong_passwords == {"ClientX": 1}


@pytest.mark.parametrize("how", [2400, 2501, 2502, DROP], ids=name_of)
def test_failed_logins_back_off_on_all_workers(lab, mode, how):
    failing = threading.Event()
    servers = lab.registry(*[refusing_logins(how, failing)] * 2)
    gateway = lab.gateway(*servers, workers=3, pool={"sessions": mode})
    clients = [gateway.session() for _ in range(3)]
    failing.set()
    for server in servers:
        server.drop_links()
    until(lambda: gateway.metric("backend_links") == 0)
    before = sum(len(each.seen("login")) for each in servers)
    for number in range(100):
        assert "not sent" in clients[number % 3].expect(check(), 2400).reason
    assert sum(len(each.seen("login")) for each in servers) - before <= 16
    failing.clear()
    until(lambda: clients[0].ask(check()).code == 1000)
    in_threads(lambda client: client.expect(check()), clients)


def test_2501_from_a_full_registry_locks_nobody_out(lab):
    (server,) = lab.registry(None, cap=2, when_full=2501)
    elsewhere = lab.gateway(server)
    others = [elsewhere.session(), elsewhere.session()]
    gateway = lab.gateway(server, sessions={"login_lock": {"after": 2}})  # which has never seen the password accepted
    for _ in range(3):
        gateway.connect().expect(login(), 2501)
    others[0].expect(logout(), 1500)
    gateway.session().expect(check())
    assert gateway.metric("logins_total", result="wrong_password") == 0


@pytest.mark.parametrize("words", ["Authentication error (API user not found)", "Scripted"])
def test_2501_for_a_wrong_password_still_counts(lab, words):
    def script(_, command):
        return command.named("pw") == "wrong-pass" and response(command, 2501).replace("Scripted", words)

    gateway = lab.gateway(lab.backend(script), sessions={"login_lock": {"after": 2}})
    if words == "Scripted":
        gateway.session()  # only the password that works shows that this one does not
    assert [gateway.connect().ask(login(password="wrong-pass")).code for _ in range(3)] == [2501, 2501, 2200]
    assert gateway.metric("logins_total", result="locked") == 1


def test_no_frame_of_ours_repeats_a_cltrid(lab, mode):
    lost = set()

    def script(_, command):
        if command.names == ["lost.test"] and not lost:
            lost.add(command.trid)
            return DROP

    servers = lab.registry(script, script)
    gateway = lab.gateway(*servers, pool={"sessions": mode, "max_check_names": 1})
    client = gateway.session()
    for _ in range(3):
        for server in servers:
            server.drop_links()
        client.expect(check())
    assert client.expect(check("lost.test", trid="mine-é&amp;1")).valid().trid == "mine-é&1" and lost
    assert client.expect(check("a.test", "b.test", "c.test", trid="split")).trid == "split"
    for _ in range(2):
        result = eppgate("send", "--plain", "--server", servers[0].address, "--id", "ClientX", env={"EPPGATE_PASSWORD": frames.PASSWORD})
        assert result.returncode == 0, result.stderr
    commands = [each.valid() for server in servers for each in server.commands if each.verb != "hello"]
    assert all(each.trid for each in commands) and not servers[0].database.repeated_trids


def test_a_query_that_got_2500_goes_to_the_next_backend_under_another_cltrid(lab, mode):
    failing, sound = lab.registry(lambda _, command: command.names and response(command, 2500), None)
    gateway = lab.gateway({"address": failing.address, "weight": 100}, sound, pool={"sessions": mode})
    until(lambda: gateway.metric("backend_up") == 2)
    assert gateway.session().expect(check(trid="mine")).trid == "mine"
    assert sound.seen()[0].trid.startswith("mine-") and not sound.database.repeated_trids


AGENT = "<loginSec:userAgent><loginSec:app>Client 1.0</loginSec:app></loginSec:userAgent>"
SECURED = {
    "password": "[LOGIN-SECURITY]",
    "extensions": [NS["loginSec"]],
    "extension": element("loginSec:loginSec", f"{AGENT}<loginSec:pw>{frames.PASSWORD}</loginSec:pw>"),
}


def test_a_replay_keeps_the_clients_form(lab, mode):
    backend = lab.backend(extensions=[NS["loginSec"]])
    gateway = lab.gateway(backend, pool={"sessions": mode})
    for form in (SECURED, {"extensions": [NS["loginSec"]]}):
        client = gateway.session(**form)
        backend.drop_links()
        client.expect(check())
    forms = [each.valid().all("//epp:pw | //loginSec:app | //loginSec:pw") for each in backend.seen("login")]
    assert forms == [["[LOGIN-SECURITY]", "Client 1.0", frames.PASSWORD]] * 2 + [[frames.PASSWORD]] * 2


def test_a_login_from_the_cache_keeps_the_security_events(lab):
    event = '<loginSec:event type="password" level="warning" exDate="2031-01-01T00:00:00Z">Expires soon</loginSec:event>'

    def script(link, command):
        if command.verb == "login" and command.one("//epp:extURI"):
            backend.answer(link, command)
            return response(command, extension=element("loginSec:loginSecData", event))

    backend = lab.backend(script, extensions=[NS["loginSec"]])
    gateway = lab.gateway(backend, workers=1, pool={"sessions": "shared", "login_cache": "10m"})
    for _ in range(3):
        reply = gateway.connect().expect(login(**SECURED)).valid()
        assert reply.all("//loginSec:event/@level | //loginSec:event") == ["Expires soon", "warning"]
        assert not gateway.connect().expect(login()).all("//epp:extension")
    assert len(backend.seen("login")) == 2


def test_a_link_that_the_registry_forgot_is_replaced(lab, mode):
    backend = lab.backend()
    client = lab.gateway(backend, pool={"sessions": mode}).session()
    for _ in range(5):
        backend.forget_sessions()
        assert client.expect(check(trid=(trid := f"mine-{len(backend.commands)}"))).trid == trid
    client.expect(create("works.test"))
    client = lab.gateway(backend, pool={"sessions": mode}).session()
    backend.forget_sessions()
    client.expect(create("once.test"), 2002)
    client.expect(create("next.test"))
    assert [each.names[0] for each in backend.seen("create")] == ["works.test", "once.test", "next.test"]


@pytest.mark.parametrize("between", [0, 1])
def test_a_2002_that_means_something_else_causes_no_login_storm(lab, mode, between):
    backend = lab.backend(lambda _, command: command.names == ["odd.test"] and response(command, 2002))
    client = lab.gateway(backend, pool={"sessions": mode}).session()
    for _ in range(20):
        client.expect(create("odd.test"), 2002)
        for _ in range(between):
            client.expect(check())
    for _ in range(20):
        client.expect(check("odd.test"), 2002)
    assert len(backend.seen("login")) <= 6 and len(backend.seen("create")) == 20


@pytest.mark.parametrize("evidence", ["pools", "credentials", "accounts"])
def test_poll_is_an_error_while_a_pool_with_an_account_refuses_the_login(lab, mode, evidence):
    (lab.folder / "secret").write_text(frames.PASSWORD)
    home, second = lab.backend(), lab.backend(passwords={"ClientX": "another-pass"})
    own = {"pools": {"pools": ["main", "second"]}, "credentials": {"credentials": {"second": {"password_file": "secret"}}}}
    pools = [lab.pool(home, sessions=mode), lab.pool(second, name="second", sessions=mode)]
    if evidence == "accounts":
        pools[1]["accounts"] = "main"
    client = lab.gateway(pools=pools, registrars=[lab.registrar(**own.get(evidence, {}))]).session()
    for _ in range(3):
        assert "credentials" in client.expect(poll(), 2201).valid().reason
    client.expect(check())
    assert len(second.seen("login")) == 1


def test_the_link_of_a_rotated_password_logs_out(lab, mode):
    (lab.folder / "secret").write_text(frames.PASSWORD)
    (second,) = lab.registry(None, cap=1, when_full=2501)
    gateway = lab.gateway(
        pools=[lab.pool(lab.backend()), lab.pool(second, name="second", sessions=mode)],
        routes=[{"suffix": "example", "pool": "second"}],
        registrars=[lab.registrar(credentials={"second": {"password_file": "secret"}})],
    )
    client = gateway.session()
    for password in ("second-pass", "third-pass"):
        client.expect(check("a.example"))
        second.passwords["ClientX"] = password
        (lab.folder / "secret").write_text(password)
        gateway.reload()
    until(lambda: len(second.seen("logout")) == 2)
    client.expect(check("a.example"))
    assert not second.database.wrong_passwords
