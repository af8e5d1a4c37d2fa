# From the project's root: docker build -f docker/Dockerfile -t eppgate .
ARG BASE=debian:12-slim

FROM ${BASE} AS build
WORKDIR /source
COPY . .
RUN ./run package

FROM ${BASE}
COPY --from=build /source/build/eppgate_*.deb /tmp/
RUN useradd --uid 10700 --user-group --home-dir /var/lib/eppgate --shell /usr/sbin/nologin eppgate \
 && apt-get update -qq \
 && apt-get install -y -qq --no-install-recommends ca-certificates /tmp/eppgate_*.deb \
 && rm -rf /tmp/*.deb /var/lib/apt/lists/* \
 && install -d -o eppgate -g eppgate /run/eppgate /var/log/eppgate /var/lib/eppgate
USER 10700:10700
EXPOSE 700 9700
HEALTHCHECK --interval=10s --timeout=5s CMD ["eppgate", "ctl", "--socket", "/run/eppgate/eppgate.sock", "status"]
ENTRYPOINT ["eppgate"]
CMD ["serve", "-c", "/etc/eppgate/eppgate.yaml"]
