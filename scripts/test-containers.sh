#!/usr/bin/env bash
# Tries the compose stack as a user would, then runs the integration tests on testcontainers.
# With no Docker engine, it starts a private one with stand-in images: see docs/testing.md.
set -euo pipefail

if ! docker info >/dev/null 2>&1; then
	exec test/standin/engine.sh "$0" "$@"
fi
if [ -n "$(scripts/compose.sh ps -aq)" ]; then
	echo "The compose stack is in use, and this would remove it: run \`make down\` first." >&2
	exit 1
fi

work=$(mktemp -d)
finish() {
	[ "$1" = 0 ] || scripts/compose.sh logs --tail 20
	make down
	rm -rf "$work"
}
trap 'finish $?' EXIT
expect() { grep -E "$1" <<<"$2" || { printf 'Expected /%s/ in:\n%s\n' "$1" "$2" >&2; exit 1; }; }
inside() { scripts/compose.sh exec -T "$@"; }

make up
make up >/dev/null # it is safe to repeat
go build -o "$work/" ./cmd/admin ./test/testdata/app
export STOKER_ADMIN_TOKEN=${STOKER_ADMIN_TOKEN:-local-only}
database='postgres://postgres:local-only@127.0.0.1:15432/shop?sslmode=disable'

echo "== Two workers and two invalidators, no root, and no port beyond loopback"
expect '^4$' "$(scripts/compose.sh ps -q warmup-worker invalidator | wc -l | tr -d ' ')"
expect '^65532' "$(docker inspect -f '{{.Config.User}}' "$(scripts/compose.sh ps -q admin)")"
expect '^127.0.0.1$' "$(scripts/compose.sh ps -q | xargs docker inspect -f '{{range .HostConfig.PortBindings}}{{range .}}{{println .HostIp}}{{end}}{{end}}' | grep . | sort -u | paste -sd' ' -)"

echo "== The spare shard joins warm"
"$work/admin" shard add s4 s4.localhost:16384 --wait
expect '^s4 .* member +up +1 +25.0% +2[0-9]{3} ' "$("$work/admin" status)"

echo "== A commit clears its key, for the CLI, the proxy, a program on the host and a page behind Varnish"
expect 'Concert no. 42.* hits=1' "$(STOKER_DATABASE_URL=$database "$work/app" event:42)"
page() { curl -fsS http://127.0.0.1:16081/events/42; }
expect 'Concert no. 42' "$(page)"
inside postgres psql -U postgres shop -c "UPDATE events SET name = 'Encore' WHERE id = 42"
"$work/admin" sync
expect Encore "$("$work/admin" get event:42)"
expect 'Encore.* hits=1' "$(STOKER_DATABASE_URL=$database "$work/app" event:42)"
expect Encore "$(inside s1 redis-cli -h proxy -p 7379 -a local-only --no-auth-warning GET event:42)"
for _ in $(seq 100); do page | grep -q Encore && break || sleep 0.1; done
expect Encore "$(page)"

echo "== Prometheus scrapes all six services"
scraped() { inside prometheus promtool query instant http://127.0.0.1:9090 'sum(up)'; }
for _ in $(seq 30); do scraped | grep -q '=> 6 ' && break || sleep 1; done
expect '=> 6 ' "$(scraped)"

trap - EXIT
finish 0
expect '^0$' "$(docker ps -aq -f label=com.docker.compose.project=stoker | wc -l | tr -d ' ')"

echo "== The integration tests, on testcontainers"
unset STOKER_ADMIN_TOKEN
STOKER_TEST_SERVERS=containers STOKER_TEST_STRICT=1 scripts/test.sh -timeout 30m "$@" ./test
