#!/usr/bin/env bash
# Prints a folder with the Redis clients for Python, Node and Java, and a driver for Chromium. It fetches them once.
set -euo pipefail
. scripts/lib.sh

python3 -m pip --version >/dev/null 2>&1 || install Python "python3 python3-pip" python
have npm || install Node "nodejs npm" node
have javac || install "A Java compiler" default-jdk-headless openjdk

clients=$cache_dir/clients-$(cat "$0" test/clients/pom.xml | cksum | cut -d' ' -f1)
if [ ! -d "$clients" ]; then
	echo "Fetching the Redis clients of other languages, once." >&2
	mkdir -p "$clients.$$"
	python3 -m pip install -q --disable-pip-version-check --target "$clients.$$/python" redis==8.1.0 >&2
	npm install --silent --no-audit --no-fund --ignore-scripts --prefix "$clients.$$" ioredis@6.1.0 redis@6.4.0 playwright-core@1.64.1 >&2
	jars=$(scripts/jars.sh clients)
	ln -s "$jars" "$clients.$$/jars"
	mv "$clients.$$" "$clients"
fi
echo "$clients"
