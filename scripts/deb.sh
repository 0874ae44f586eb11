#!/bin/sh
# Packs a built pcnd as a Debian package, and prints the package's path.
set -eu
[ $# -eq 2 ] || { echo "usage: $0 BINARY FOLDER" >&2; exit 2; }
binary=$(realpath "$1")
mkdir -p "$2"
out=$(realpath "$2")
cd "$(dirname "$0")/.."
umask 022

if [ -z "${MAINTAINER:-}" ]; then
	if name=$(git config user.name) && email=$(git config user.email); then
		MAINTAINER="$name <$email>"
	elif ! MAINTAINER=$(git log -1 --format='%cn <%ce>'); then
		echo "The package needs a maintainer: set git's user.name and user.email, or MAINTAINER='NAME <ADDRESS>'." >&2
		exit 1
	fi
fi

# A version starts with a digit and must rise, which a bare commit hash does not.
version=$("$binary" version | sed -n '1{s/^pcnd v\{0,1\}//; s/[^A-Za-z0-9.~]/+/g; p}')
if ! echo "$version" | grep -q '^[0-9][0-9]*\.'; then
	version="0~$(git rev-list --count HEAD 2>/dev/null || echo 0).$version"
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/debian/pcnd
share=$root/usr/share
# put FILE COMMAND...: the command's output becomes that file of the package.
put() {
	file=$1
	shift
	mkdir -p "$(dirname "$file")"
	"$@" >"$file"
}

install -D -s "$binary" "$root/usr/bin/pcnd"
put "$root/lib/systemd/system/pcnd.service" cat deploy/pcnd.service
put "$root/etc/pcnd/pcnd.yaml" cat deploy/pcnd.yaml
put "$share/man/man1/pcnd.1" "$binary" man
gzip -9n "$share/man/man1/pcnd.1"
put "$share/bash-completion/completions/pcnd" "$binary" completion bash
put "$share/zsh/vendor-completions/_pcnd" "$binary" completion zsh
put "$share/fish/vendor_completions.d/pcnd.fish" "$binary" completion fish
put "$share/pcnd/kamailio/pcnd.cfg" cat deploy/kamailio/pcnd.cfg
mkdir -p "$share/doc/pcnd"
cp -R --no-preserve=mode README.md CONTRIBUTING.md docs examples deploy "$share/doc/pcnd"
rm -r "$share/doc/pcnd/deploy/debian"

mkdir "$root/DEBIAN"
put "$work/debian/control" echo "Source: pcnd"
libraries=$(cd "$work" && dpkg-shlibdeps -O --warnings=0 "$root/usr/bin/pcnd")
# The EAL loads drivers at run time, so dpkg-shlibdeps cannot see them.
abi=$(echo "$libraries" | sed -n 's/.*librte-eal\([0-9]*\).*/\1/p')
drivers=
for driver in mempool-ring bus-pci net-af-packet net-memif net-null net-pcap net-tap; do
	drivers="$drivers, librte-$driver$abi"
done

architecture=$(dpkg --print-architecture)
size=$(du -sk "$root" | cut -f1)
put "$work/md5sums" sh -c 'cd "$0" && find lib usr -type f -exec md5sum {} +' "$root"
put "$root/DEBIAN/md5sums" sort -k2 "$work/md5sums"
put "$root/DEBIAN/conffiles" echo /etc/pcnd/pcnd.yaml
install deploy/debian/postinst deploy/debian/prerm deploy/debian/postrm "$root/DEBIAN"
cat >"$root/DEBIAN/control" <<END
Package: pcnd
Version: $version
Architecture: $architecture
Maintainer: $MAINTAINER
Installed-Size: $size
Depends: ${libraries#shlibs:Depends=}$drivers
Recommends: librte-meta-net, dpdk, ethtool, iproute2
Section: net
Priority: optional
Description: DPDK dataplane for Pre-Congestion Notification
 pcnd meters links, writes Pre-Congestion Notification marks into IP and MPLS
 headers, and turns them into admission decisions at the edge of a domain.
END

package=$out/pcnd_${version}_$architecture.deb
dpkg-deb --root-owner-group -Zgzip --build "$root" "$work/pcnd.deb" >/dev/null
rm -f "$out"/pcnd_*.deb # so that a wildcard names one package
mv "$work/pcnd.deb" "$package"
echo "$package"
