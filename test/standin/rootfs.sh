#!/usr/bin/env bash
# Prints the path of a Debian root file system with Postgres, Redis, Java, Varnish and Prometheus, which it builds
# once from this machine's own package sources.
set -euo pipefail
. scripts/lib.sh

suite=$(. /etc/os-release && echo "$VERSION_CODENAME")
rootfs=$cache_dir/standin-$suite-$(cksum <"$0" | cut -d' ' -f1).tar
if [ ! -f "$rootfs" ]; then
	echo "Building a root file system for the stand-in images, once." >&2
	# shellcheck disable=SC2016 # apt expands these
	mirror=$(apt-get indextargets --format '$(REPO_URI)' "Release: $suite" 'Created-By: Packages' | head -1)
	mkdir -p "$cache_dir"
	mmdebstrap --quiet --variant=essential --include=postgresql,redis-server,default-jre-headless,varnish,varnish-modules,prometheus \
		--dpkgopt='path-exclude=/usr/share/doc/*' --dpkgopt='path-exclude=/usr/share/locale/*' \
		"$suite" "$rootfs.$$.tar" "$mirror" >&2
	mv "$rootfs.$$.tar" "$rootfs"
fi
echo "$rootfs"
