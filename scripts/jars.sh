#!/usr/bin/env bash
# Prints a folder with the jars of Apache Kafka, or with an argument those that
# test/ARGUMENT/pom.xml names. It fetches them once, and fails without Java.
set -euo pipefail
. scripts/lib.sh

have_java || { echo "There is no Java 17 or later." >&2; exit 1; }
what=${1:-kafka}
pom=test/$what/pom.xml
jars=$cache_dir/$what-$(cksum <"$pom" | cut -d' ' -f1)
if [ ! -d "$jars" ]; then
	have mvn || install Maven maven maven
	echo "Fetching the jars of $what with Maven, once." >&2
	mvn -q -B -f "$pom" dependency:copy-dependencies -DoutputDirectory="$jars.$$" >&2
	mv "$jars.$$" "$jars"
fi
echo "$jars"
