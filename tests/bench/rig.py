"""Starts eppgate, HAProxy or nginx on the first core, and the load and the backend on the second."""
import contextlib
import json
import os
import pathlib
import re
import subprocess

from lab import PROGRAM, WITHOUT_IO_URING, Gateway, Lab, Process, accepts, until

BUILD = pathlib.Path(PROGRAM).parent
PROXY_CORE, LOAD_CORE = (sorted(os.sched_getaffinity(0)) * 2)[:2]
CIPHER = "TLS_AES_128_GCM_SHA256"
# The client's first choice decides the key exchange, and P-384 costs more than all the rest of a handshake.
CLIENT_TLS = "openssl_conf = init\n[init]\nssl_conf = ssl\n[ssl]\nsystem_default = tls\n[tls]\nGroups = X25519\n"


def pinned(core):
    return ["taskset", "-c", str(core)]


class Proxy:
    def __init__(self, process, port):
        self.pid, self.port = process.process.pid, port
        until(lambda: accepts(("127.0.0.1", port)) or process.process.poll() is not None)
        assert process.process.poll() is None, process.log

    def cpu_seconds(self):
        """User and system time of all its threads."""
        return sum(int(each.read_text().split()[0]) for each in pathlib.Path(f"/proc/{self.pid}/task").glob("*/schedstat")) / 1e9

    def resident_bytes(self):
        return int(pathlib.Path(f"/proc/{self.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


class Load:
    def __init__(self, rig, proxy, yielding=False, **options):
        """A `yielding` client gets only the time that the others on its core leave."""
        (rig.folder / "client.cnf").write_text(CLIENT_TLS)
        client = rig.pki.clients["ClientX"]
        options.update(port=proxy.port, ca=rig.pki.ca.crt, certificate=client.crt, key=client.key_file)
        self.process = subprocess.Popen(
            [
                *pinned(LOAD_CORE),
                *(["chrt", "--idle", "0"] if yielding else []),
                BUILD / "bench_load",
                *[f"{key}={value}" for key, value in options.items()],
            ],
            env={**os.environ, "OPENSSL_CONF": rig.folder / "client.cnf"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            bufsize=1,
        )
        self.proxy = proxy
        rig.closers.append(self.end)
        assert self.process.stdout.readline() == "ready\n", "the load client failed"

    def begin(self, seconds):
        self.cpu_before = self.proxy.cpu_seconds()
        self.process.stdin.write(f"{seconds}\n")

    def result(self):
        figures = json.loads(self.process.stdout.readline())
        cpu = self.proxy.cpu_seconds() - self.cpu_before
        return {**figures, "per_second": figures["commands"] / figures["seconds"], "cpu_us": cpu / figures["commands"] * 1e6}

    def measure(self, seconds):
        self.begin(seconds)
        return self.result()

    def end(self):
        self.process.kill()
        self.process.wait()


class Rig(Lab):
    def backends(self, *delays_ms):
        process = Process(self, [*pinned(LOAD_CORE), BUILD / "bench_canned_backend", *map(str, delays_ms or [0])])
        return until(
            lambda: (found := re.findall(r"listening on (\S+)\n", process.log)) and len(found) == len(delays_ms or [0]) and found
        )

    def working_backend(self, kind):
        server = self.pki.server
        process = Process(self, [*pinned(LOAD_CORE), BUILD / "bench_working_backend", kind, server.crt, server.key_file, self.pki.ca.crt])
        return [process.logged(r"listening on (\S+)\n")[1]]

    def eppgate(self, backends, pool=None, backend_tls=False, workers=1, registrars=1, io_uring=True, weights=None, mirror=None, **more):
        """Validation, a rate limit and metrics are always on."""
        program = more.pop("program", PROGRAM)
        fingerprint = self.pki.clients["ClientX"].fingerprint
        settings = self.settings(*backends, workers=workers, pool={"timeout": "60s", **(pool or {})}, **more)
        if backend_tls:
            client = self.pki.clients["ClientY"]
            tls = {"ca": self.pki.ca.crt, "certificate": client.crt, "key": client.key_file, "server_name": "localhost"}
            settings["pools"][0]["tls"] = tls
        if mirror:
            address = self.backends()[0] if mirror == "live" else f"127.0.0.1:{self.free_port()}"
            settings["pools"].append(self.pool(address, name="mirror", mirror_of="main", pipeline=256))
        settings["registrars"] = [{"id": f"Client{n}", "certificates": [fingerprint]} for n in range(registrars)]
        for entry in settings["registrars"] if weights else []:
            entry["weight"] = weights[entry["id"]]
        settings["sessions"] = {"per_registrar": 20000, "before_login_per_address": 20000, "login_timeout": "60s"}
        settings["filters"] = [{"rate_limit": {"per": "registrar", "rate": "10000000/s"}}, *more.get("filters", [])]
        cores = PROXY_CORE if workers == 1 else f"{PROXY_CORE},{LOAD_CORE}"
        gateway = Gateway(self, settings, program=program, wrapper=[*pinned(cores), *([] if io_uring else WITHOUT_IO_URING)])
        return Proxy(gateway, gateway.address()[1])

    def haproxy(self, backends, server_options="", backend_tls=False, **_):
        port = self.free_port()
        for name, identity in (("haproxy", self.pki.server), ("haproxy-client", self.pki.clients["ClientY"])):
            (self.folder / f"{name}.pem").write_text("".join(pathlib.Path(each).read_text() for each in (identity.crt, identity.key_file)))
        if backend_tls:
            server_options += f" ssl verify required ca-file {self.pki.ca.crt} crt {self.folder}/haproxy-client.pem"
        (self.folder / "haproxy.cfg").write_text(
            f"global\n nbthread 1\n maxconn 9500\n ssl-default-bind-ciphersuites {CIPHER}\n"
            "listen epp\n mode tcp\n balance leastconn\n timeout connect 60s\n timeout client 10m\n timeout server 10m\n"
            f" bind 127.0.0.1:{port} ssl crt {self.folder}/haproxy.pem ca-file {self.pki.ca.crt} verify required\n"
            + "".join(f" server s{n} {each} {server_options}\n" for n, each in enumerate(backends))
        )
        return Proxy(Process(self, [*pinned(PROXY_CORE), "/usr/sbin/haproxy", "-db", "-f", self.folder / "haproxy.cfg"]), port)

    def nginx(self, backends, backend_tls=False, **_):
        port, client = self.free_port(), self.pki.clients["ClientY"]
        onwards = (
            "proxy_ssl on; proxy_ssl_protocols TLSv1.3; proxy_ssl_verify on; proxy_ssl_name localhost;"
            f"proxy_ssl_trusted_certificate {self.pki.ca.crt}; proxy_ssl_certificate {client.crt};"
            f"proxy_ssl_certificate_key {client.key_file};"
        )
        return self.start_nginx(
            port,
            f"stream {{ upstream epp {{ least_conn; {''.join(f'server {each};' for each in backends)} }} "
            f"server {{ {self.nginx_listener(port)} proxy_pass epp; {onwards if backend_tls else ''} }} }}",
        )

    def nginx_http(self, _):
        """It keeps its connections on both sides, writes no access log, and has an HTTP backend of its own."""
        port, (backend,) = self.free_port(), self.backends("http")
        kept = "keepalive_requests 1000000000; keepalive_timeout 10m;"
        folders = "".join(f"{kind}_temp_path {self.folder};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        return self.start_nginx(
            port,
            f"http {{ access_log off; {folders} {kept} upstream epp {{ server {backend}; keepalive 1024; {kept} }} "
            f"server {{ {self.nginx_listener(port)} "
            'location / { proxy_pass http://epp; proxy_http_version 1.1; proxy_set_header Connection ""; } } }',
        )

    def nginx_listener(self, port):
        server = self.pki.server
        return (
            f"listen 127.0.0.1:{port} ssl backlog=4096; ssl_protocols TLSv1.2 TLSv1.3; ssl_conf_command Ciphersuites {CIPHER};"
            f"ssl_certificate {server.crt}; ssl_certificate_key {server.key_file}; ssl_client_certificate {self.pki.ca.crt};"
            "ssl_verify_client on;"
        )

    def start_nginx(self, port, section):
        (self.folder / "nginx.conf").write_text(
            f"load_module /usr/lib/nginx/modules/ngx_stream_module.so; daemon off; master_process off; pid {self.folder}/nginx.pid;"
            "worker_rlimit_nofile 20000; events { worker_connections 19000; }" + section
        )
        return Proxy(
            Process(self, [*pinned(PROXY_CORE), "/usr/sbin/nginx", "-e", "stderr", "-c", self.folder / "nginx.conf"]), port
        )


@contextlib.contextmanager
def rig_in(folder, pki):
    rig = Rig(folder, pki)
    try:
        yield rig
    finally:
        rig.close()
