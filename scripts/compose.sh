#!/usr/bin/env bash
# Runs Docker Compose, version 1 or 2, on the stack in deploy/compose.
set -euo pipefail
cd "$(dirname "$0")/.."

if docker compose version >/dev/null 2>&1; then
	compose=(docker compose)
elif command -v docker-compose >/dev/null; then
	compose=(docker-compose)
else
	echo "There is no Docker Compose: install Docker, or run \`make demo\`, which needs none." >&2
	exit 1
fi
export COMPOSE_PROFILES=${COMPOSE_PROFILES-grafana}
exec "${compose[@]}" -p stoker -f deploy/compose/compose.yaml "$@"
