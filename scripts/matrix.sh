#!/usr/bin/env bash
# Runs the integration tests on other versions of the servers, which it takes from conda-forge.
# With --versions, it runs only the tests that depend on a version. Other arguments go to go test.
set -euo pipefail
. scripts/lib.sh

# Each line is one run. Postgres and the cache server do not meet, so two runs cover four servers.
runs=(
	"postgresql=14 redis-server=8"
	"postgresql=18 valkey-server=9"
)

# Not under the home folder: Postgres may run as a user who cannot enter that.
servers=${STOKER_MATRIX_DIR:-/var/tmp/stoker-matrix}

# provide PACKAGE... installs the servers, and prints a folder that has only their programs, under Redis's names.
provide() {
	local prefix=$servers/$(IFS=_ && echo "${*//=/-}") kind=redis tool
	if [ ! -d "$prefix/path" ]; then
		micromamba create --quiet --yes --prefix "$prefix" --override-channels --channel conda-forge "$@" >&2 || return
		[ ! -x "$prefix/bin/valkey-server" ] || kind=valkey
		mkdir -p "$prefix/links"
		ln -sf "$prefix/bin/initdb" "$prefix/links/"
		for tool in server cli sentinel; do
			ln -sf "$prefix/bin/$kind-$tool" "$prefix/links/redis-$tool"
		done
		mv "$prefix/links" "$prefix/path"
	fi
	echo "$prefix/path"
}

have micromamba || { echo "micromamba is missing, which fetches the servers: install it and put it on the PATH." >&2; exit 1; }

if [ "${1:-}" = --versions ]; then
	shift
	set -- -run '^TestPostgres|^TestRule(CatchUp|TrustOn)|^TestScheduleLease$' "$@"
else
	set -- -timeout 30m -skip 'TestTrace|Dashboard' "$@"
fi

status=0
for run in "${runs[@]}"; do
	# shellcheck disable=SC2086 # a list of packages
	path=$(provide $run)
	echo "== $("$path/initdb" --version); $("$path/redis-server" --version)"
	PATH=$path:$PATH STOKER_TEST_SERVERS=processes scripts/test.sh "$@" ./test ./test/queries || status=1
done
exit $status
