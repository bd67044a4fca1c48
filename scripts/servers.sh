#!/usr/bin/env bash
# Installs the Postgres and Redis servers if they are missing.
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
