#!/usr/bin/env bash
# fuzz.sh BUILD_FOLDER [SECONDS] [TARGET]...  Inputs are kept in BUILD_FOLDER/inputs from run to run.
set -euo pipefail

build=$1
seconds=${2:-60}
targets=("${@:3}")
EPPGATE_FUZZ_SEEDS=$build/inputs "$build/fuzz"
((${#targets[@]} > 0)) || mapfile -t targets < <(ls "$build/inputs")

status=0
for target in "${targets[@]}"; do
  seeds=()
  if [[ -n ${EPPGATE_CORPUS:-} ]]; then
    case $target in
      scanner | validator | reply | mask | dialect | session) seeds=("$EPPGATE_CORPUS/frames") ;;
    esac
  fi
  if EPPGATE_FUZZ_TARGET=$target "$build/fuzz" -max_total_time="$seconds" -max_len=4096 -timeout=30 \
    -artifact_prefix="$build/$target-" "$build/inputs/$target" "${seeds[@]}" >"$build/$target.log" 2>&1; then
    echo "$target: $(tail -n 1 "$build/$target.log")"
  else
    echo "$target: FAILED; see $build/$target.log"
    status=1
  fi
done
exit $status
