"""Who checks a password at an HTTP backend, and what becomes of its sessions when requests fail."""
import base64
import threading

import pytest

import frames
from backend import response
from frames import check, create, login, logout
from http_backend import settings_of
from lab import until
from test_upgrade import upgrade

RIGHT = "Basic " + base64.b64encode(f"ClientX:{frames.PASSWORD}".encode()).decode()
QUICK = {"interval": "100ms"}


def accepts_any_login(request, command):
    if command.verb == "login":
        request.respond(200, response(command).encode())
    return command.verb == "login"


def test_the_registry_checks_the_password(lab, http, flavour):
    backend = http(flavour)
    gateway = lab.gateway(backend, pool=settings_of(flavour))
    gateway.connect().expect(login(password="wrong-pass"), 2200)
    assert [each.named("pw") for each in backend.seen("login")] == ["wrong-pass"] and not backend.logged_in
    gateway.session().expect(check())


@pytest.mark.parametrize("status, is_epp", [(500, True), (403, True), (302, True), (200, False), (None, False)])
def test_a_login_that_the_registry_has_not_clearly_accepted_fails(lab, http, flavour, status, is_epp):
    def script(request, command):
        if command.verb == "login" and status:
            request.respond(status, response(command).encode() if is_epp else b"<html>Welcome</html>")
        request.close_connection = command.verb == "login"
        return command.verb == "login"

    client = lab.gateway(http(flavour, script=script), pool=settings_of(flavour)).connect()
    client.expect(login(), 2400)
    client.expect(check(), 2002)


@pytest.mark.parametrize("refusal, consent", [(401, 404), (403, 200)])
def test_in_mod_epps_default_mode_the_web_server_checks_the_password(lab, http, mode, refusal, consent):
    backend = http("mod_epp", script=accepts_any_login)
    backend.auth_status = lambda request: consent if request.headers["Authorization"] == RIGHT else refusal
    gateway = lab.gateway(backend, pool=settings_of("mod_epp", sessions=mode))
    client = gateway.connect()
    assert client.expect(login(password="wrong-pass", trid="guess"), 2200).valid().trid == "guess"
    assert not backend.seen("login")
    client.log_in()
    assert len(backend.seen("login")) == 1 and "asks for no password" not in gateway.log


@pytest.mark.parametrize(
    "with_password, without, keys",
    [(500, 401, {}), (302, 302, {}), (400, 401, {}), (404, 503, {}), (404, 404, {"auth_path": "/epp/auth/login"})],
)
def test_no_login_leaves_if_the_web_server_cannot_check_its_password(lab, http, with_password, without, keys):
    backend = http("mod_epp", script=accepts_any_login)
    backend.auth_status = lambda request: with_password if request.headers["Authorization"] else without
    gateway = lab.gateway(backend, pool=settings_of("mod_epp", http=keys))
    gateway.connect().expect(login(password="wrong-pass"), 2400)
    gateway.logged("a password cannot be checked, since http.auth_path /epp/auth/login")
    assert not backend.seen("login")


def test_a_pool_that_has_asked_for_a_password_is_never_taken_for_implicit(lab, http):
    backend = http("mod_epp", script=accepts_any_login)
    backend.auth_status = lambda request: 404 if request.headers["Authorization"] == RIGHT else 401
    gateway = lab.gateway(backend, pool=settings_of("mod_epp"))
    gateway.session()
    backend.auth_status = lambda _: 404
    gateway.connect().expect(login(password="wrong-pass"), 2400)
    assert len(backend.seen("login")) == 1


def test_the_log_names_a_web_server_that_forbids_the_path_to_everyone(lab, http):
    backend = http("mod_epp")
    backend.auth_status = lambda _: 403
    gateway = lab.gateway(backend, pool=settings_of("mod_epp"))
    gateway.connect().expect(login(), 2200)
    gateway.logged("status 403.*auth_path: implicit")


def test_implicit_mode_gets_one_warning_until_the_configuration_names_it(lab, http):
    backend = http("mod_epp")
    gateway = lab.gateway(backend, pool=settings_of("mod_epp"))
    gateway.session()
    gateway.session()
    backend.auth_status = lambda _: 403
    gateway.reload(pools=[lab.pool(backend, **settings_of("mod_epp", http={"auth_path": "implicit"}))])
    gateway.session()
    gateway.logged("reloaded")
    assert gateway.log.count("auth_path: implicit") == 1


def test_a_closed_connection_does_not_end_the_session(lab, http, flavour):
    backend = http(flavour)

    def close_after_reply(request, _):
        respond = request.respond
        request.respond = lambda status, body, headers=(): respond(status, body, [*headers, ("Connection", "close")])

    backend.script = close_after_reply
    client = lab.gateway(backend, pool=settings_of(flavour)).session()
    for command in (check(), create(), check()):
        client.expect(command)
    client.expect(logout(), 1500)
    assert len(backend.seen("login")) == 1 and not backend.logged_in


@pytest.mark.parametrize("fault", ["502", "page", "hang-up", "silence"])
def test_a_session_whose_request_failed_is_logged_out_before_it_is_replaced(lab, http, flavour, fault):
    over = threading.Event()
    lab.closers.append(over.set)

    def script(request, command):
        if command.verb == "login":
            others.append(len(backend.logged_in))
        if command.verb != "check" or len(backend.seen("check")) % (2 if fault == "silence" else 3) == 0:
            return False
        if fault in ("502", "page"):
            request.respond(502 if fault == "502" else 200, b"<html>Bad gateway</html>")
        request.close_connection = fault != "silence" or over.wait(30)
        return True

    backend, others = http(flavour, script=script), []
    client = lab.gateway(backend, pool=settings_of(flavour, timeout="1s")).session()
    for _ in range(2 if fault == "silence" else 5):
        if fault == "silence":  # which is not waited out twice on one backend
            client.expect(check(), 2400)
        client.expect(check())
    assert len(others) > 1 and set(others) == {0} and len(backend.logged_in) == 1


def test_sessions_that_an_outage_left_behind_are_logged_out_after_it(lab, http, flavour):
    def outage(request, _):
        request.respond(502, b"<html>Bad gateway</html>")
        return True

    backend = http(flavour)
    gateway = lab.gateway(backend, pool=settings_of(flavour, health=QUICK))
    creating, leaving, vanishing = (gateway.session() for _ in range(3))
    creating.expect(check())
    backend.script = outage
    creating.send(create())
    leaving.expect(logout(), 1500)
    vanishing.close()
    until(lambda: len(backend.seen("logout")) >= 2 and not gateway.metric("backend_up"))
    assert len(backend.logged_in) == 3
    backend.script = None
    until(lambda: not backend.logged_in)
    assert len(backend.seen("create")) <= 1


def test_a_login_whose_reply_was_lost_is_logged_out(lab, http, flavour):
    def lose_reply(request, command):
        if command.verb == "login":
            request.respond = lambda *_: setattr(request, "close_connection", True)

    backend = http(flavour, script=lose_reply)
    lab.gateway(backend, pool=settings_of(flavour)).connect().expect(login(), 2400)
    until(lambda: backend.seen("logout") and not backend.logged_in)


def test_a_login_that_succeeds_after_its_first_logout_is_logged_out_again(lab, http):
    def script(request, command):
        if command.verb == "login":
            until(lambda: backend.seen("logout"))
        if command.verb == "logout" and not backend.logged_in:
            request.respond(200, response(command, 2201).encode())
            return True
        return False

    backend = http("epp_proxy", script=script)
    lab.gateway(backend, pool=settings_of("epp_proxy", timeout="500ms")).connect().expect(login(), 2400)
    until(lambda: len(backend.seen("logout")) > 1 and not backend.logged_in)


def test_a_replaced_process_outlasts_an_outage_to_log_out(lab, http):
    def script(request, command):
        if command.verb in ("create", "logout"):
            request.respond(502, b"")
        return command.verb in ("create", "logout")

    backend = http("epp_proxy", script=script)
    gateway = lab.gateway(backend, pool=settings_of("epp_proxy"))
    gateway.session().send(create())
    until(lambda: backend.seen("logout"))
    upgrade(gateway)
    tries = len(backend.seen("logout"))
    until(lambda: len(backend.seen("logout")) > tries)
    backend.script = None
    assert gateway.process.wait(30) == 0 and not backend.logged_in


def test_a_session_on_a_server_that_died_is_logged_out_through_another(lab, http):
    backends = [http("epp_proxy"), http("epp_proxy")]
    backends[1].sessions, backends[1].logged_in = backends[0].sessions, backends[0].logged_in
    client = lab.gateway(*backends, pool=settings_of("epp_proxy")).session()
    used, spare = sorted(backends, key=lambda each: not each.seen("login"))
    used.stop()
    client.expect(check())
    assert [each.verb for each in spare.commands if each.verb != "hello"] == ["logout", "login", "check"]
    assert len(spare.logged_in) == 1


def test_a_stop_logs_out_what_was_abandoned(lab, http):
    def script(request, command):
        if command.verb == "create":
            request.respond(502, b"")
        return command.verb == "create"

    backend = http("epp_proxy", script=script)
    gateway = lab.gateway(backend, pool=settings_of("epp_proxy"))
    client = gateway.session()
    client.send(create())
    assert client.is_closed()
    gateway.process.terminate()
    assert gateway.process.wait(30) == 0 and not backend.logged_in
