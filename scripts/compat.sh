#!/usr/bin/env bash
# compat.sh [PYTEST_OPTION]...  Holds build/eppgate to each release. A release is built once, in build-compat/.
set -euo pipefail

RELEASES=(1.0.0:90d0918 1.1.0:49d08c4)
export PYTHONDONTWRITEBYTECODE=1 EPPGATE_PROGRAM=$PWD/build/eppgate
pytest=(/usr/bin/python3 -m pytest -q -rs -p no:cacheprovider -n 3 "$@")

for release in "${RELEASES[@]}"; do
  version=${release%:*}
  tree=$PWD/build-compat/$version
  if [[ ! -x $tree/build/eppgate ]]; then
    mkdir -p "$tree"
    git archive "${release#*:}" | tar -x -C "$tree"
    cmake -S "$tree" -B "$tree/build" -G Ninja --log-level=WARNING -DEPPGATE_TESTS=OFF -DEPPGATE_WERROR=OFF >/dev/null
    cmake --build "$tree/build" --target eppgate
  fi
  # One test holds ctl's fields to the manual, so it needs today's. test_release.py shows that none has gone.
  sed -E 's/\]\([^)]*\)/]/g' docs/operations.md >"$tree/docs/operations.md" # less its links, to pages that are new
  # Its mod_epp mock knows no path where the web server checks passwords.
  cp tests/e2e/http_backend.py "$tree/tests/e2e/"

  echo "The end-to-end tests of $version, on today's program:"
  mapfile -t corrected < <(sed -n 's|^test_|--deselect=tests/e2e/test_|p' "tests/e2e/corrected-$version.txt")
  (cd "$tree" && "${pytest[@]}" --rootdir=. "${corrected[@]}" tests/e2e)

  echo "$version and today's program together:"
  EPPGATE_RELEASED_PROGRAM=$tree/build/eppgate "${pytest[@]}" tests/e2e/test_release.py
done
