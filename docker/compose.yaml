# A trial fleet: docker compose -f docker/compose.yaml up --build
# Gateways on ports 7000 and 7010, Prometheus on 9090, Grafana on 3000, all on loopback. To send a command:
#   docker compose -f docker/compose.yaml exec -w /var/lib/eppgate gateway-1 eppgate send --server localhost:7000 \
#     --ca ca.crt --certificate client.crt --key client.key --id ClientX --password-file password check.xml
name: eppgate

x-gateway: &gateway
  image: eppgate
  pull_policy: never
  stop_grace_period: 120s
  depends_on:
    certificates: {condition: service_completed_successfully}
  volumes:
    - certificates:/var/lib/eppgate:ro
    - ./gateway.yaml:/etc/eppgate/eppgate.yaml:ro

services:
  certificates:
    image: eppgate
    build: {context: .., dockerfile: docker/Dockerfile}
    entrypoint: [sh, -c, "test -f /var/lib/eppgate/ca.crt || eppgate init /var/lib/eppgate"]
    healthcheck: {disable: true}
    volumes: ["certificates:/var/lib/eppgate"]
  sandbox:
    image: eppgate
    pull_policy: never
    command: [sandbox, --listen, "0.0.0.0:7001", --listen, "0.0.0.0:7002"]
    healthcheck: {disable: true}
    depends_on: [certificates]
  gateway-1:
    <<: *gateway
    ports: ["127.0.0.1:7000:7000", "127.0.0.1:9700:9700"]
  gateway-2:
    <<: *gateway
    ports: ["127.0.0.1:7010:7000", "127.0.0.1:9710:9700"]
  redis:
    image: redis:7
  prometheus:
    image: prom/prometheus:v2.42.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ../dashboards/rules.yaml:/etc/prometheus/rules.yaml:ro
  grafana:
    image: grafana/grafana:10.4.2
    ports: ["127.0.0.1:3000:3000"]
    environment: {GF_AUTH_ANONYMOUS_ENABLED: "true"}
    volumes:
      - ./grafana-datasource.yaml:/etc/grafana/provisioning/datasources/eppgate.yaml:ro
      - ./grafana-dashboards.yaml:/etc/grafana/provisioning/dashboards/eppgate.yaml:ro
      - ../dashboards:/dashboards:ro

volumes:
  certificates:
