# shellcheck shell=bash disable=SC2034
# The packages of Debian 12 and 13 that each task needs, and how they are installed.

LIBRARIES=(libuv1-dev liburing-dev libssl-dev librapidxml-dev libyaml-cpp-dev prometheus-cpp-dev libcli11-dev libfmt-dev
  libspdlog-dev nlohmann-json3-dev libidn2-dev libre2-dev libhiredis-dev libcurl4-openssl-dev libboost-dev
  libsimdjson-dev zlib1g-dev)
TEST_LIBRARIES=(libgtest-dev libgmock-dev libbenchmark-dev libxml2-dev)
BUILD_PACKAGES=(g++ cmake ninja-build pkg-config "${LIBRARIES[@]}")
TEST_PACKAGES=("${TEST_LIBRARIES[@]}" python3-pytest python3-pytest-xdist python3-lxml python3-yaml python3-cryptography
  python3-selenium chromium chromium-driver libnet-epp-perl openssl redis-server prometheus dpkg-dev file lintian haproxy nginx
  libnginx-mod-stream apache2-bin curl liblwp-protocol-https-perl)
QUICK_PACKAGES=(mold)
ARM64_PACKAGES=(g++-aarch64-linux-gnu qemu-user mmdebstrap cmake ninja-build pkg-config)
LINT_PACKAGES=(clang-19 clang-format-19 clang-tidy-19 flake8 shellcheck)
FUZZ_PACKAGES=(clang-19 libclang-rt-19-dev)

# Runs as root. Debian starts and enables the services that it installs; the tests start their own.
install_without_services() {
  set -eu
  local policy=/usr/sbin/policy-rc.d units_before
  if [[ ! -e $policy ]]; then
    trap 'rm -f /usr/sbin/policy-rc.d' EXIT
    printf '#!/bin/sh\nexit 101\n' >$policy
    chmod +x $policy
  fi
  units_before=$(find /etc/systemd/system -path '*.wants/*' 2>/dev/null || true)
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
  for unit in /etc/systemd/system/*.wants/{haproxy,nginx,redis-server,prometheus,civetweb}.service; do
    if [[ -L $unit ]] && ! grep -qxF "$unit" <<<"$units_before"; then rm "$unit"; fi
  done
}

install_packages() {
  local package missing=() as_root=()
  for package in "$@"; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] || missing+=("$package")
  done
  ((${#missing[@]} > 0)) || return 0
  echo "Installing: ${missing[*]}"
  if ! command -v apt-get >/dev/null; then
    echo "This is not Debian. Install the equivalents, and build with cmake." >&2
    exit 1
  fi
  ((EUID == 0)) || as_root=(sudo)
  "${as_root[@]}" bash -c "$(declare -f install_without_services); install_without_services \"\$@\"" bash "${missing[@]}"
}
