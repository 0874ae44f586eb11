#!/bin/sh
# Builds build/arm64/pcnd against Debian's arm64 libraries, and runs the packages' tests in an emulator.
set -eu
cd "$(dirname "$0")/.."
scripts/deps.sh build arm64
# The cross compiler needs the C library of its own release.
suite=$(. /etc/os-release && echo "$VERSION_CODENAME")
root=$(scripts/root.sh arm64 "$suite" --variant=extract --architectures=arm64 --include=libdpdk-dev,libpcap-dev,libc6-dev)
# An absolute link would lead out to this machine's files.
find "$root" -type l -lname '/*' ! -lname "$root/*" -exec sh -c 'ln -sfn "$0$(readlink "$1")" "$1"' "$root" {} \;

export GOARCH=arm64 CGO_ENABLED=1 CC="aarch64-linux-gnu-gcc --sysroot=$root"
export PKG_CONFIG_SYSROOT_DIR="$root" PKG_CONFIG_LIBDIR="$root/usr/lib/aarch64-linux-gnu/pkgconfig:$root/usr/share/pkgconfig"
export CGO_CFLAGS="-O2 -g -Werror"
go build -o build/arm64/pcnd ./cmd/pcnd
go test -p 2 -timeout 60m -exec "qemu-aarch64-static -L $root" "$@"
