#!/bin/sh
# Tests domains that mix this build with an old release. OLD_PCND may name a ready binary of that.
set -eu
cd "$(dirname "$0")/.."

# The last release that knows no probes.
release=2af9caa718c4f61d3530a11c2f8523956e150168
built=build/release-$release/pcnd

# Without the commit, as in a shallow clone or an archive, the tests skip and say why.
if [ -z "${OLD_PCND:-}" ] && [ ! -x "$built" ] && git cat-file -e "$release^{commit}" 2>/dev/null; then
	echo "Building $built" >&2
	sources=$(mktemp -d)
	trap 'rm -rf "$sources"' EXIT
	git archive "$release" | tar -x -C "$sources"
	go build -C "$sources" -buildvcs=false -o "$PWD/$built" ./cmd/pcnd
fi
if [ -z "${OLD_PCND:-}" ] && [ -x "$built" ]; then
	OLD_PCND=$built
fi
# The tests run in another folder.
OLD_PCND=${OLD_PCND:+$(realpath -e "$OLD_PCND")}
export OLD_PCND
scripts/test.sh -tags upgrade -run Upgraded ./test
