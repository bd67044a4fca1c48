#!/usr/bin/env bash
# Runs the benchmark with the servers and peers that it needs. Arguments go to it.
set -euo pipefail
. scripts/lib.sh

PATH=$PATH:/usr/sbin
scripts/servers.sh
have nutcracker || install twemproxy nutcracker nutcracker
have_java || install Java default-jre-headless openjdk
STOKER_BENCH_KAFKA_JARS=$(scripts/jars.sh)
STOKER_BENCH_DEBEZIUM_JARS=$(scripts/jars.sh debezium)
STOKER_BENCH_BIN=$PWD/bin/bench
export STOKER_BENCH_KAFKA_JARS STOKER_BENCH_DEBEZIUM_JARS STOKER_BENCH_BIN
[ -z "${STOKER_TESTDATA:-}" ] || STOKER_TESTDATA=$(cd "$STOKER_TESTDATA" && pwd)

hurried go build -o bin/bench/ ./cmd/admin ./cmd/warmup-worker ./cmd/invalidator ./cmd/proxy
cd bench
hurried go build -o ../bin/bench/ .
# Kafka and Debezium get the optimising compiler and room, which the tests deny them.
_JAVA_OPTIONS='-XX:TieredStopAtLevel=4 -Xms2g -Xmx2g' exec ../bin/bench/bench "$@"
