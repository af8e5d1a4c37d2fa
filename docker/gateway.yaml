workers: 2
admin: {listen: "0.0.0.0:9700", socket: /run/eppgate/eppgate.sock}
listeners:
  - name: main
    listen: ["0.0.0.0:7000"]
    tls: {certificate: /var/lib/eppgate/server.crt, key: /var/lib/eppgate/server.key, client_ca: /var/lib/eppgate/ca.crt}
pools:
  - {name: main, backends: ["sandbox:7001", "sandbox:7002"], sessions: shared}
registrars:
  - {id: "*", common_name: "{id}"}
filters:
  - rate_limit: {name: commands, per: registrar, rate: 100/s, burst: 200}
cluster: {redis: "redis:6379"}
