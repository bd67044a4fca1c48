#!/usr/bin/env bash
# Gives the stand-ins the documented behaviour of the public images, as far as Stoker relies on it.
set -euo pipefail

postgres_server() {
	PATH=$(echo /usr/lib/postgresql/*/bin):$PATH
	export PGDATA=/var/lib/postgresql/data
	if [ "$(id -u)" = 0 ]; then
		install -d -o postgres /var/run/postgresql
		exec setpriv --reuid postgres --regid postgres --init-groups "$0" "$@"
	fi
	if [ ! -d "$PGDATA" ]; then
		local method=${POSTGRES_HOST_AUTH_METHOD:-scram-sha-256} file
		[ "$method" = trust ] || : "${POSTGRES_PASSWORD:?is required}"
		initdb -E UTF8 --no-locale --no-sync -A trust --pwfile <(echo "${POSTGRES_PASSWORD:-none}")
		echo "host all all all $method" >>"$PGDATA/pg_hba.conf"
		echo "listen_addresses = '*'" >>"$PGDATA/postgresql.conf"
		if [ -n "${POSTGRES_DB:-}" ]; then
			pg_ctl -w -o "-c listen_addresses=''" start
			createdb "$POSTGRES_DB"
			for file in /docker-entrypoint-initdb.d/*.sql; do
				[ ! -f "$file" ] || psql -v ON_ERROR_STOP=1 -f "$file" "$POSTGRES_DB"
			done
			pg_ctl -w stop
		fi
	fi
	exec "$@"
}

kafka_server() {
	local name java=(java "${KAFKA_HEAP_OPTS:--Xmx1g}" -XX:TieredStopAtLevel=1 -Dorg.slf4j.simpleLogger.defaultLogLevel=warn -cp '/opt/kafka/*')
	for name in "${!KAFKA_@}"; do
		[ "$name" = KAFKA_HEAP_OPTS ] || echo "$(tr 'A-Z_' 'a-z.' <<<"${name#KAFKA_}")=${!name}"
	done >/tmp/server.properties
	"${java[@]}" kafka.tools.StorageTool format --ignore-formatted -t "$CLUSTER_ID" -c /tmp/server.properties
	exec "${java[@]}" kafka.Kafka /tmp/server.properties
}

case $1 in
postgres) postgres_server "$@" ;;
kafka) kafka_server ;;
redis-server) mkdir -p /data && cd /data && exec "$@" ;;
*) exec "$@" ;;
esac
