#!/usr/bin/env bash
# Prints a folder with the jars of Apache Kafka, which it fetches once. Fails without Java.
set -euo pipefail
. scripts/lib.sh

have_java || { echo "There is no Java 17 or later." >&2; exit 1; }
pom=test/kafka/pom.xml
jars=$cache_dir/kafka-$(cksum <"$pom" | cut -d' ' -f1)
if [ ! -d "$jars" ]; then
	have mvn || install Maven maven maven
	echo "Fetching Apache Kafka with Maven, once." >&2
	mvn -q -B -f "$pom" dependency:copy-dependencies -DoutputDirectory="$jars.$$" >&2
	mv "$jars.$$" "$jars"
fi
echo "$jars"
