# Every key is explained in /usr/share/doc/eppgate/docs/configuration.md. Paths are relative to this file, and the
# user eppgate must be able to read them. After a change: eppgate check -c /etc/eppgate/eppgate.yaml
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

filters:
  - rate_limit: {name: commands, per: registrar, rate: 100/s, burst: 200}

audit: {path: /var/log/eppgate/audit.log}
