#!/bin/bash
# Fuzzes the targets named, or all, for FUZZTIME each and FUZZJOBS at a time. "quick" is a short,
# seeded run of the packet path.
set -euo pipefail
cd "$(dirname "$0")/.."

# Each but the first is a Go package and a function in it.
declare -A targets=(
	[packets]=C
	[config]="config FuzzParse"
	[yaml]="config/tree FuzzLargeYAML"
	[scenario]="tools/sim/scenario FuzzScenario"
	[state]="control/state FuzzReplay"
	[capture]="base/capture FuzzReader"
	[slowpath]="control/slowpath FuzzHandle"
	[api]="daemon/api FuzzRequests"
	[sdp]="control/calls/media FuzzSDP"
)
time=${FUZZTIME:-10m}
out=build/fuzz

usage() {
	echo "$1" >&2
	exit 2
}

[[ $time =~ ^([1-9][0-9]*)([smh])$ ]] || usage "FUZZTIME is '$time'; write it as 30s, 10m or 2h"
declare -A unit=([s]=1 [m]=60 [h]=3600)
seconds=$((BASH_REMATCH[1] * ${unit[${BASH_REMATCH[2]}]}))
[[ ${FUZZJOBS:=1} =~ ^[1-9][0-9]*$ ]] || usage "FUZZJOBS is '$FUZZJOBS'; give a number from 1"

# packets CORPUS FLAGS...
packets() {
	make -s -f fuzz/build.mk -j"$(nproc)" && mkdir -p "$1" || return
	# The harness counts mbufs itself, and the EAL never frees what it allocates.
	FUZZ_SEEDS=$1 ASAN_OPTIONS=detect_leaks=0:quarantine_size_mb=32 UBSAN_OPTIONS=print_stacktrace=1 \
		$out/packets -max_len=2048 -timeout=60 -artifact_prefix=$out/ "$@"
}

fuzz() {
	case $1 in
	quick) rm -rf $out/quick && packets $out/quick -seed=1 -runs=3000 ;;
	packets) packets $out/corpus -max_total_time=$seconds ;;
	*)
		read -r package function <<<"${targets[$1]}"
		# By default Go spends up to a minute shortening each input that reaches new code.
		go test "./internal/$package" -run '^$' -fuzz "^$function\$" -fuzztime "$time" -fuzzminimizetime 20x -parallel 1
		;;
	esac
}

report() {
	if fuzz "$1" >"$out/$1.log" 2>&1; then
		# The rate on Go's last line is that of its last instant, which is always 0.
		echo "ok   fuzz $1: $(grep -E '^#[0-9]+.DONE|^fuzz: elapsed' "$out/$1.log" | tail -n 1 | sed -E 's|^fuzz: ||; s| \([0-9]+/sec\)||')"
	else
		grep -Ev '^(#[0-9]|fuzz: elapsed|[[:space:]]+NEW_FUNC)' "$out/$1.log" | head -n 60 || true
		echo "FAIL fuzz $1: see $out/$1.log"
		return 1
	fi
}

[ $# -gt 0 ] || set -- "${!targets[@]}"
for name; do
	[[ $name == quick || -v targets[$name] ]] || usage "There is no target '$name'; use ${!targets[*]}"
done

mkdir -p $out
pids=()
for name; do
	while [ "$(jobs -rp | wc -l)" -ge "$FUZZJOBS" ]; do sleep 1; done
	report "$name" &
	pids+=($!)
done
status=0
for pid in "${pids[@]}"; do wait "$pid" || status=1; done
exit $status
