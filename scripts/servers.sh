#!/usr/bin/env bash
# Installs the Postgres and Redis servers if they are missing; with --peers, also the
# programs that the tests run Stoker beside.
set -euo pipefail
. scripts/lib.sh

have_postgres() {
	local path
	for path in /usr/lib/postgresql/*/bin /usr/pgsql-*/bin /opt/homebrew/opt/postgresql*/bin /usr/local/opt/postgresql*/bin; do
		[ -x "$path/initdb" ] && return
	done
	have initdb
}

have_postgres || install Postgres postgresql postgresql@17
have redis-server || install Redis redis-server redis

# The tests that need these are skipped without them.
if [ "${1:-}" = --peers ] && have apt-get; then
	PATH=$PATH:/usr/sbin
	missing=
	for need in pgbouncer:pgbouncer nutcracker:nutcracker redis-sentinel:redis-sentinel promtool:prometheus chromium:chromium; do
		have "${need%:*}" || missing="$missing ${need#*:}"
	done
	dpkg -s varnish-modules >/dev/null 2>&1 || missing="$missing varnish varnish-modules"
	[ -z "$missing" ] || install "A program that the tests use" "$missing" "" || true
fi
