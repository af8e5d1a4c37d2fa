# Every key is explained in /usr/share/doc/eppgate/docs/configuration.md. Paths are relative to this file, and the
# user eppgate must be able to read them. Put server.crt, server.key and ca.crt beside it, and after each change run:
#   eppgate check -c /etc/eppgate/eppgate.yaml
# The service, logrotate and a bare `eppgate ctl` expect the socket at this path.
admin: {listen: "127.0.0.1:9700", socket: /run/eppgate/eppgate.sock}

listeners:
  - name: main
    listen: ["0.0.0.0:700", "[::]:700"]
    tls: {certificate: server.crt, key: server.key, client_ca: ca.crt}

pools:
  - name: main
    backends: ["127.0.0.1:7001"]

registrars:
  # Any certificate from ca.crt may log in with its common name as the clID.
  - {id: "*", common_name: "{id}"}

sessions:
  upgrade_time: 1h    # after eppgate ctl upgrade, the old process keeps its sessions this long

filters:
  - rate_limit: {name: commands, per: registrar, rate: 100/s, burst: 200}

audit: {path: /var/log/eppgate/audit.log}
