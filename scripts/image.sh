#!/usr/bin/env bash
# Builds Stoker's image for the Docker engine's architecture. It pulls nothing.
set -euo pipefail
. scripts/lib.sh

arch=$(docker version -f '{{.Server.Arch}}' 2>/dev/null) || {
	echo "No Docker engine answers: start one, or run \`make demo\`, which needs none." >&2
	exit 1
}
context=$(mktemp -d)
trap 'rm -rf "$context"' EXIT
build_programs linux "$arch" "$context/bin" ./examples/shop
chmod -R a+rX "$context"
cp deploy/Dockerfile "$context/bin/Dockerfile"
printf 'Dockerfile\n.dockerignore\n' >"$context/bin/.dockerignore"
docker build -q -t "${STOKER_IMAGE:-stoker:local}" "$context/bin"
