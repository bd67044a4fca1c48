#!/usr/bin/env bash
# images.sh ROOTFS JARS makes the images stoker-standin:postgres, :redis, :kafka, :varnish and :prometheus.
set -euo pipefail

docker import "$1" stoker-standin:base >/dev/null
# SIGINT is the fast shutdown of Postgres, and stops the other two as SIGTERM does.
container=$(docker create --stop-signal SIGINT stoker-standin:base true)
trap 'docker rm "$container" >/dev/null' EXIT
docker cp "$2" "$container:/opt/kafka"
docker cp test/standin/docker-entrypoint.sh "$container:/usr/local/bin/"
for image in postgres:postgres redis:redis-server kafka:kafka varnish:varnishd prometheus:prometheus; do
	docker commit -c 'ENTRYPOINT ["docker-entrypoint.sh"]' -c "CMD [\"${image#*:}\"]" \
		-c 'ENV PATH=/usr/local/bin:/usr/bin:/usr/sbin' "$container" "stoker-standin:${image%:*}" >/dev/null
done
