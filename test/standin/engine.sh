#!/usr/bin/env bash
# Runs a command beside a private Docker engine, in a network namespace made for the two,
# with stand-ins for the public images. It needs root on Debian, and reaches no registry.
set -euo pipefail
. scripts/lib.sh

if [ "$(id -u)" != 0 ] || ! have apt-get; then
	echo "No Docker engine answers. Start one, or run this as root on Debian to get a private one." >&2
	exit 1
fi
{ have dockerd && have docker-compose && have mmdebstrap && have iptables && have ip; } ||
	install "A Docker engine" "docker.io docker-compose mmdebstrap iptables iproute2" ""
have_java || install Java default-jre-headless ""

# Whatever needs the network comes first.
scripts/servers.sh --peers
go mod download
jars=$(scripts/jars.sh)
scripts/clients.sh >/dev/null
rootfs=$(test/standin/rootfs.sh)

work=$(mktemp -d /tmp/stoker-docker-XXXXXX)
namespace=$(basename "$work")
engine=
finish() {
	if [ -n "$engine" ]; then
		kill "$engine"
		wait "$engine" || true
	fi
	ip netns delete "$namespace"
	awk -v under="$work/" 'index($2, under) == 1 {print $2}' /proc/mounts | sort -r | xargs -r umount
	rm -rf "$work"
}
ip netns add "$namespace"
trap finish EXIT
ip -n "$namespace" link set lo up
# Not `ip netns exec`, which would hide the cgroups from dockerd.
inside=(nsenter "--net=/run/netns/$namespace")

export DOCKER_HOST=unix://$work/docker.sock DOCKER_BUILDKIT=0 TESTCONTAINERS_RYUK_DISABLED=true
echo '{}' >"$work/daemon.json"
"${inside[@]}" dockerd --config-file "$work/daemon.json" --host "$DOCKER_HOST" --pidfile "$work/pid" \
	--data-root "$work/data" --exec-root "$work/run" >"$work/log" 2>&1 &
engine=$!
for _ in $(seq 120); do
	docker info >/dev/null 2>&1 && break
	kill -0 "$engine" 2>/dev/null || { engine=; break; }
	sleep 0.5
done
docker info >/dev/null 2>&1 || { tail -20 "$work/log" >&2; exit 1; }

test/standin/images.sh "$rootfs" "$jars"
export STOKER_POSTGRES_IMAGE=stoker-standin:postgres STOKER_REDIS_IMAGE=stoker-standin:redis STOKER_KAFKA_IMAGE=stoker-standin:kafka
export STOKER_VARNISH_IMAGE=stoker-standin:varnish STOKER_PROMETHEUS_IMAGE=stoker-standin:prometheus
export COMPOSE_PROFILES= # Debian has no Grafana
"${inside[@]}" "$@"
