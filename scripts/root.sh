#!/bin/sh
# Makes a Debian root file system in the user's cache, unless it is there, and prints its path.
# The options are mmdebstrap's. The mirror is the one that this machine's apt uses.
set -eu
[ $# -ge 2 ] || { echo "usage: $0 NAME SUITE [OPTION...]" >&2; exit 2; }
[ "$(id -u)" -eq 0 ] || { echo "Making a Debian root needs root; run this target with sudo." >&2; exit 1; }
name=$1 suite=$2
shift 2

# Outside the checkout, which Go's tools would otherwise search.
cache=${XDG_CACHE_HOME:-$HOME/.cache}/pcnd
root=$cache/$name-$suite-$(echo "$@" | cksum | cut -d' ' -f1)
if [ ! -d "$root" ]; then
	"$(dirname "$0")/deps.sh" root
	mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | head -n 1)
	echo "Making $root" >&2
	mkdir -p "$cache"
	rm -rf "$root.part"
	# With mounts of its own, so that an interrupted run leaves none in the folder.
	unshare --mount mmdebstrap --quiet --format=directory "$@" "$suite" "$root.part" ${mirror:+"$mirror"} >&2
	mv "$root.part" "$root"
fi
echo "$root"
