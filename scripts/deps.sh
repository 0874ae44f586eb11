#!/bin/sh
# Installs the Debian packages that are missing from the groups named.
set -eu
PATH="$PATH:/usr/sbin:/sbin"

missing=
have() { command -v "$1" >/dev/null; }
# need PACKAGE TEST...: what the test finds counts, however it was installed.
need() {
	package=$1
	shift
	"$@" >/dev/null 2>&1 || missing="$missing $package"
}

[ $# -gt 0 ] || set -- none
for group; do
	case $group in
	build)
		need make have make
		need gcc have gcc
		need libc6-dev test -e /usr/include/stdio.h
		need pkgconf have pkg-config
		# This brings every driver, among them null, ring, tap, pcap, memif and bonding.
		need libdpdk-dev sh -c 'pkg-config --exists libdpdk || test -e /usr/include/dpdk/rte_eal.h'
		;;
	test)
		need tshark have tshark
		need iproute2 have ip
		need iputils-ping have ping
		need traceroute have traceroute
		need ethtool have ethtool
		need systemd have systemd-analyze
		need man-db have man
		need dpkg-dev have dpkg-shlibdeps
		need util-linux have setpriv
		need chromium have chromium
		need prometheus have promtool
		;;
	fuzz)
		need clang have clang
		need libclang-rt-dev sh -c 'ls "$(clang -print-resource-dir)"/lib/*/libclang_rt.fuzzer*'
		;;
	frr) need frr have vtysh ;;
	sip)
		need kamailio have kamailio
		need kamailio-utils-modules sh -c 'ls /usr/lib/*/kamailio/modules/http_client.so'
		need kamailio-extra-modules sh -c 'ls /usr/lib/*/kamailio/modules/jansson.so'
		need sip-tester have sipp
		need socat have socat
		need openssl have openssl
		need iproute2 have ip
		;;
	lint) need clang-format have clang-format ;;
	deb) need dpkg-dev have dpkg-shlibdeps ;;
	bench)
		need dpdk-dev have dpdk-testpmd
		need tcpreplay have tcprewrite
		need openssl have openssl
		;;
	guest)
		need qemu-system-x86 have qemu-system-x86_64
		need busybox-static sh -c 'have=$(command -v busybox) && ! ldd "$have"'
		need kmod have depmod
		need cpio have cpio
		need xz-utils have xz
		need iproute2 have ip
		;;
	root)
		need mmdebstrap have mmdebstrap
		need debian-archive-keyring test -e /usr/share/keyrings/debian-archive-keyring.gpg
		need e2fsprogs have mke2fs
		need fdisk have sfdisk
		;;
	arm64)
		need gcc-aarch64-linux-gnu have aarch64-linux-gnu-gcc
		need qemu-user-static have qemu-aarch64-static
		;;
	*)
		echo "usage: $0 build|test|frr|sip|fuzz|lint|bench|deb|guest|root|arm64..." >&2
		exit 2
		;;
	esac
done
[ -n "$missing" ] || exit 0

give_up() {
	echo "Missing packages:$missing" >&2
	echo "$1" >&2
	exit 1
}
by_hand="As root, run: apt-get update && apt-get install$missing"

have apt-get || give_up "These are Debian's names. Install this system's equivalents and try again."
sudo=
if [ "$(id -u)" -ne 0 ]; then
	have sudo || give_up "There is no sudo to install them with. $by_hand"
	sudo=sudo
fi
apt_get() {
	$sudo env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 -o Dpkg::Use-Pty=0 "$@" >&2
}
# Debian 12 has promtool only in prometheus, which would start a server. So the program alone is taken.
unpack_promtool() (
	dir=$(mktemp -d) && trap 'rm -rf "$dir"' EXIT && cd "$dir" &&
		{ apt-get -qq download promtool 2>/dev/null || apt-get -qq download prometheus; } &&
		dpkg-deb --fsys-tarfile prom*.deb | tar -x ./usr/bin/promtool &&
		$sudo cp usr/bin/promtool /usr/local/bin/
)
install() {
	# shellcheck disable=SC2046 # one word for each package
	apt_get install -y --no-install-recommends $(echo "$missing" | sed 's/ prometheus//') || return
	case $missing in *prometheus*) unpack_promtool ;; esac
}

echo "Installing$missing" >&2
# The package lists may be absent or stale. One unreachable source need not stop the rest.
apt_get update || true
install || give_up "They could not be installed. $by_hand"
