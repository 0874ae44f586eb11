# The commands of the domain that ./run brings up. A bash that it starts has them too.

# address SITE
address() {
	case $1 in
	london) echo 10.1.0.1 ;;
	paris) echo 10.2.0.1 ;;
	rome) echo 10.3.0.1 ;;
	*) echo "There is no site '$1'; use london, paris or rome." >&2 && return 1 ;;
	esac
}

# at SITE COMMAND...
at() { ip netns exec "$@"; }

# await LOG COMMAND...: waits until the command succeeds, or else shows the log.
await() {
	for _ in $(seq 200); do
		"${@:2}" && return
		sleep 0.1
	done
	cat "$1" >&2
	return 1
}

# node SITE ARGUMENTS...: runs a command of pcnd's, such as 'call list', on that site's node.
node() { "$PCND" "${@:2}" --socket "$1.sock"; }

# start_node SITE
start_node() {
	: >"$1.log"
	PCND_NODE=$1 PCND_API_LISTEN=$(address "$1"):7070 PCND_INGRESS_STATE_FILE=$1.state \
		ip netns exec "$1" "$PCND" run -c pcnd.yaml --socket "$1.sock" 2>"$1.log" &
	echo $! >"$1.pid"
	await "$1.log" grep -qs '"ready"' "$1.log"
}

# dial FROM TO CALLS: makes two calls a second, and returns when each has been answered or refused.
dial() {
	local log port
	for ((port = 30000; port < 60000; port += 500)); do
		mkdir ports.$port 2>/dev/null && break
	done
	log=$1-callers.$port.log && : >"$log"
	at "$1" sipp -sf caller.xml -key callee "$(address "$2")" -m "$3" -l "$3" -r 2 -i "$(address "$1")" -p $port -mp $((port + 10)) \
		-nostdin -trace_logs -log_file "$log" 10.1.0.1:5060 >/dev/null 2>&1 &
	await kamailio.log awk -v calls="$3" '$2 == "answered" || $2 == "busy" { n++ } END { exit n < calls }' "$log"
}

# phones: says what the phones have seen so far.
phones() {
	cat ./*-callers.*.log | awk '{ n[$2]++ } END { printf "callers: %d answered, %d heard busy, %d were hung up\n", n["answered"], n["busy"], n["hung-up"] }'
	cat ./*-callees.log | awk '{ n[$2]++ } END { printf "callees: %d rang, %d were hung up\n", n["rang"], n["hung-up"] }'
}

export -f address at await node start_node dial phones
