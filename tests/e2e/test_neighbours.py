"""Debian's own HAProxy, nginx and Apache, before and behind the gateway."""
import os
import pathlib
import socket
import subprocess
import tempfile

import pytest

import frames
from backend import greeting, response
from client import Client, context_for
from frames import Frame, check, login
from lab import Process, accepts, run, until

APACHE_MODULES = "mpm_event authn_core authn_file authz_core authz_user auth_basic alias cgi".split()


def start(lab, port, *arguments):
    process = Process(lab, arguments)
    lab.closers.append(lambda: process.process.terminate() or process.process.wait())  # so that it ends its workers
    until(lambda: accepts(("127.0.0.1", port)) or process.process.poll() is not None)
    assert process.process.poll() is None, process.log
    return process


def haproxy(lab, gateway, options):
    port, file = lab.free_port(), lab.folder / "haproxy.cfg"
    server = f"127.0.0.1:{gateway.address()[1]} source 127.0.0.1"
    file.write_text(
        "defaults\n mode tcp\n timeout connect 5s\n timeout client 30s\n timeout server 30s\n timeout check 5s\n"
        f"listen epp\n bind 127.0.0.1:{port}\n option log-health-checks\n"
        f" server unchecked {server} backup {options.split(' ')[0].strip()}\n"  # for when a busy machine fails a check
        f" server gateway {server} check inter 50ms {options}\n"
    )
    process = Process(lab, ["haproxy", "-db", "-f", file])
    return process, port


def faults_of(gateway):
    counted = gateway.metric("handshake_failures_total") + gateway.metric("refused_connections_total")
    return counted + gateway.log.count(" warning: ")


@pytest.mark.parametrize("networks", [{}, {"networks": ["127.0.0.5"]}], ids=["open", "networks"])
@pytest.mark.parametrize(
    "options",
    ["send-proxy-v2", "send-proxy", *(f"{each} check-send-proxy check-ssl verify none" for each in ("send-proxy-v2", "send-proxy"))],
)
def test_haproxys_health_checks_are_no_faults(lab, options, networks):
    listeners = [lab.listener(proxy_from=["127.0.0.1"], **networks)]
    gateway = lab.gateway(lab.backend(), listeners=listeners, sessions={"connection_rate": "2/m"})
    balancer, port = haproxy(lab, gateway, options)
    until(lambda: gateway.metric("health_checks_total", listener="main") >= 20)
    context = context_for(lab.pki.ca, lab.pki.clients["ClientX"])
    client = Client(("127.0.0.1", port), context, source="127.0.0.5").log_in()
    lab.closers.append(client.close)
    balancer.logged("epp/gateway succeeded")
    assert faults_of(gateway) == 0
    with pytest.raises(OSError):
        Client(("127.0.0.1", port), context_for(lab.pki.ca, None), source="127.0.0.6")
    until(lambda: faults_of(gateway) == 2)


@pytest.mark.parametrize("networks", [{}, {"networks": ["127.0.0.5"]}], ids=["open", "networks"])
def test_checks_without_a_proxy_header_are_no_faults(lab, networks):
    gateway = lab.gateway(lab.backend(), listeners=[lab.listener(**networks)])
    haproxy(lab, gateway, "\n option tcp-check\n tcp-check connect linger")
    until(lambda: gateway.metric("health_checks_total") >= 20)
    assert faults_of(gateway) == 0


def test_a_local_header_or_silence_is_no_way_past_the_networks(lab):
    gateway = lab.gateway(lab.backend(), listeners=[lab.listener(proxy_from=["127.0.0.1"], networks=["127.0.0.5"])])
    with pytest.raises((OSError, EOFError)):
        gateway.connect(preamble=b"\r\n\r\n\0\r\nQUIT\n\x20\0\0\0")
    with socket.create_connection(gateway.address(), 5, ("127.0.0.6", 0)) as silent:
        assert silent.recv(1) == b""
    assert gateway.metric("refused_connections_total", cause="network") == 1


def nginx(lab, backend):
    port, file = lab.free_port(), lab.folder / "nginx.conf"
    file.write_text(
        "load_module /usr/lib/nginx/modules/ngx_stream_module.so; daemon off; master_process off; pid nginx.pid; events {}"
        "stream { log_format seen '$proxy_protocol_addr';"
        f"server {{ listen 127.0.0.1:{port} proxy_protocol; proxy_pass {backend.address}; access_log seen.log seen; }} }}"
    )
    start(lab, port, "nginx", "-e", "stderr", "-p", lab.folder, "-c", file)
    return f"127.0.0.1:{port}"


def test_nginx_learns_the_address_from_a_short_header(lab):
    gateway = lab.gateway(nginx(lab, lab.backend()), pool={"send_proxy": "address"})
    gateway.connect(source="127.0.0.5").log_in().expect(frames.logout(), 1500)
    until(lambda: "127.0.0.5" in (lab.folder / "seen.log").read_text())


def test_probes_fail_behind_nginx_exactly_if_logins_would(lab):
    version = subprocess.run(["nginx", "-v"], capture_output=True, text=True).stderr
    gateway = lab.gateway(nginx(lab, lab.backend()), pool={"send_proxy": True}, ready=False)
    if tuple(map(int, version.split("/")[1].split()[0].split("."))) >= (1, 23, 2):  # which takes long headers
        gateway.session()
    else:
        gateway.logged("down: .*set send_proxy: address")
        until(lambda: lab.processes[0].log.count("header is too large") >= 3)
        assert gateway.get("/readyz")[0] == 503


def test_a_login_that_fails_where_probes_pass_names_the_shorter_header(lab):
    backend = lab.backend(proxied=True)
    backend.admits = lambda link: len(link.preamble) < 340
    gateway = lab.gateway(backend, pool={"send_proxy": True})
    gateway.connect().expect(login(), 2400)
    gateway.logged("set send_proxy: address")


def test_a_backend_that_wants_a_certificate_in_every_header_but_a_local_one_is_up(lab):
    backend = lab.backend(proxied=True)
    backend.admits = lambda link: link.preamble[12] == 0x20 or lab.pki.clients["ClientX"].der in link.preamble
    lab.gateway(backend, pool={"send_proxy": True}).session().expect(check())


@pytest.fixture
def apache(lab):
    """Serves scripts as mod_epp's default set-up does: none of them checks a password."""
    with tempfile.TemporaryDirectory() as name:
        folder, port = pathlib.Path(name), lab.free_port()
        folder.chmod(0o755)  # Apache does not serve as root
        (folder / "documents").mkdir()
        (folder / "hello.xml").write_text(greeting())
        (folder / "reply.xml").write_text(response(Frame(check(trid="").encode())))
        (folder / "script").write_text(
            f'#!/bin/sh\ncat >/dev/null\nprintf "Content-Type: text/xml\\r\\n\\r\\n"\n'
            f'case $PATH_INFO in */hello) cat {folder}/hello.xml;; *) cat {folder}/reply.xml;; esac\n'
        )
        (folder / "script").chmod(0o755)
        (folder / "passwords").write_text("ClientX:" + run("openssl", "passwd", "-apr1", frames.PASSWORD))
        (folder / "httpd.conf").write_text(
            "".join(f"LoadModule {each}_module /usr/lib/apache2/modules/mod_{each}.so\n" for each in APACHE_MODULES)
            + ("User nobody\nGroup nogroup\n" if os.geteuid() == 0 else "")
            + f"""ServerName localhost
            Listen 127.0.0.1:{port}
            PidFile httpd.pid
            ErrorLog "{lab.folder}/apache-errors.log"
            CustomLog "{lab.folder}/apache.log" "%U %>s %k"
            DocumentRoot documents
            ScriptAliasMatch ^/epp/(session|command)(/.*) {folder}/script$2
            <Location /epp/auth>
              AuthType Basic
              AuthName EPP
              AuthUserFile passwords
              Require valid-user
            </Location>
            """
        )
        server = start(lab, port, "apache2", "-DFOREGROUND", "-d", folder, "-f", "httpd.conf")
        server.address, server.folder = f"127.0.0.1:{port}", folder
        yield server


def test_apache_checks_the_password_and_its_closing_of_connections_costs_no_login(lab, apache, mode):
    gateway = lab.gateway(apache, pool={"protocol": "mod_epp", "sessions": mode, "links": 1})
    client = gateway.connect()
    client.expect(login(password="wrong-pass"), 2200)
    client.log_in()
    for _ in range(120):
        client.expect(check())
    until(lambda: (lab.folder / "apache.log").read_text().count("/epp/command/check 200") == 120)
    served = (lab.folder / "apache.log").read_text()
    assert served.count("/epp/session/login") == 1 and "/epp/command/check 200 100" in served
    (apache.folder / "passwords").unlink()
    gateway.connect().expect(login(password="wrong-pass"), 2400)


def test_registrars_connections_have_tcp_keepalive(lab):
    gateway = lab.gateway(lab.backend())
    ends = f"0100007F:{gateway.address()[1]:04X} 0100007F:{gateway.session().socket.getsockname()[1]:04X}"

    def keepalive_seconds():
        [row] = [each for each in pathlib.Path("/proc/net/tcp").read_text().splitlines() if ends in each]
        timer, ticks = row.split()[5].split(":")
        return timer == "02" and int(ticks, 16) / os.sysconf("SC_CLK_TCK")

    until(lambda: 1 < keepalive_seconds() <= 60)
