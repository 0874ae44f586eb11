#!/bin/sh
# Runs Debian's FRR on the frr.conf in a folder, which gets its sockets and a file "ready".
# It starts the daemons that the file needs, in namespaces that end with this process.
set -eu
if [ "$$" -ne 1 ]; then
	exec unshare --mount --pid --fork --kill-child sh "$0" "$@"
fi
cd "$1"
chmod 777 .
mount -t tmpfs tmpfs /var/tmp
mount -t tmpfs tmpfs /etc/frr
mount -t tmpfs tmpfs /run
mkdir /run/frr
mount --no-canonicalize --bind . /run/frr
touch /etc/frr/vtysh.conf

# start DAEMON PATTERN
start() {
	grep -q "$2" frr.conf || return 0
	/usr/lib/frr/"$1" -f /dev/null -P 0 --log stdout --log-level informational &
	started="${started:-} $1"
}
await() {
	for daemon in $started; do
		until [ -S "$daemon.vty" ]; do sleep 0.2; done
	done
}
start zebra .
await
start bfdd bfd
start ospfd '^router ospf$'
start ospf6d '^router ospf6'
start isisd '^router isis'
start bgpd '^router bgp'
start ldpd '^mpls ldp'
await
vtysh -f frr.conf
touch ready
wait
