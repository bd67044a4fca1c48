#!/usr/bin/env bash
# Starts the compose stack, waits until it is healthy, and gives it its families and
# three shards unless it has them.
set -euo pipefail

admin() { scripts/compose.sh exec -T admin admin "$@"; }

scripts/compose.sh up -d
containers=$(scripts/compose.sh ps -q)
# shellcheck disable=SC2086 # a list of ids
while waiting=$(docker inspect -f '{{.Name}} {{.State.Health.Status}}' $containers | grep -v ' healthy$'); do
	if [ "$SECONDS" -gt 300 ]; then
		printf 'After 5 minutes, these are not healthy (see `scripts/compose.sh logs`):\n%s\n' "$waiting" >&2
		exit 1
	fi
	sleep 1
done

status=$(admin status --json)
if grep -q '"config_version": 0' <<<"$status"; then
	admin apply -f - <deploy/compose/stoker.yaml
fi
if grep -q '"shards": \[\]' <<<"$status"; then
	admin shard add s1 s1.localhost:16381 s2 s2.localhost:16382 s3 s3.localhost:16383 --wait
fi
admin warm --wait
admin status

cat <<EOF

The stack is up. To add the spare shard and read a key:

  export STOKER_ADMIN_TOKEN=${STOKER_ADMIN_TOKEN:-local-only}
  export STOKER_DATABASE_URL='postgres://postgres:local-only@127.0.0.1:15432/shop?sslmode=disable'
  go run ./cmd/admin shard add s4 s4.localhost:16384 --wait
  go run ./cmd/admin get event:42
  curl -i http://127.0.0.1:16081/events/42

The dashboard is at http://127.0.0.1:7470/#token=${STOKER_ADMIN_TOKEN:-local-only} and Grafana at http://127.0.0.1:13000.

\`make down\` removes it, with its data.
EOF
