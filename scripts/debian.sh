#!/bin/sh
# Runs make on a copy of the checkout in a bare Debian that has only this machine's Go.
set -eu
[ $# -ge 2 ] || { echo "usage: $0 SUITE TARGET..." >&2; exit 2; }
cd "$(dirname "$0")/.."
suite=$1
shift
root=$(scripts/root.sh bare "$suite" --variant=minbase --include=make,git)

rm -rf "$root/src"
mkdir -p "$root/src" "$root/usr/local/go" "$root/root/go/pkg/mod"
git ls-files -z --cached --others --exclude-standard | tar -c --null --ignore-failed-read -T - | tar -x -C "$root/src"
cp -L /etc/resolv.conf /etc/hosts "$root/etc/"
# As in Debian's containers, so that no package starts a service.
printf '#!/bin/sh\nexit 101\n' >"$root/usr/sbin/policy-rc.d"
chmod +x "$root/usr/sbin/policy-rc.d"
go mod download

# The mounts end with the command. Unlike chroot, pivot_root lets the tests make namespaces.
unshare --mount sh -euc '
	root=$1 goroot=$2 modules=$3
	shift 3
	mount --bind "$root" "$root"
	for folder in dev proc sys; do mount --rbind "/$folder" "$root/$folder"; done
	mount --bind -o ro "$goroot" "$root/usr/local/go"
	mount --bind "$modules" "$root/root/go/pkg/mod"
	cd "$root"
	pivot_root . mnt
	exec env -i HOME=/root PATH=/usr/local/go/bin:/usr/local/bin:/usr/bin:/usr/sbin CI="${CI:-true}" \
		MAINTAINER=pcnd CGO_CFLAGS="-O2 -g -Werror" make -C /src "$@"
' sh "$root" "$(go env GOROOT)" "$(go env GOMODCACHE)" "$@"
