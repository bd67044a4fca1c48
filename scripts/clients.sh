#!/usr/bin/env bash
# Prints a folder with the Redis clients and the cache and session libraries for Python, Node and Java, and a
# driver for Chromium. It fetches them once. The libraries for Ruby and PHP are Debian's, in its release's versions.
set -euo pipefail
. scripts/lib.sh

python3 -m pip --version >/dev/null 2>&1 || install Python "python3 python3-pip" python
have npm || install Node "nodejs npm" node
have javac || install "A Java compiler" default-jdk-headless openjdk

from_debian="ruby ruby-activesupport ruby-redis ruby-redis-actionpack
	php-cli php-redis php-symfony-cache php-symfony-lock php-symfony-http-foundation
	php-illuminate-cache php-illuminate-config php-illuminate-container php-illuminate-redis php-illuminate-session"
# Without apt-get, the tests that need these are skipped.
# shellcheck disable=SC2086 # a list of packages
if have apt-get && ! dpkg -s $from_debian >/dev/null 2>&1; then
	install "A library for Ruby or PHP" "$from_debian" "" || true
fi

clients=$cache_dir/clients-$(cat "$0" test/clients/pom.xml test/clients/caching/rueidis/go.mod | cksum | cut -d' ' -f1)
if [ ! -d "$clients" ]; then
	echo "Fetching the Redis clients of other languages, once." >&2
	mkdir -p "$clients.$$"
	python3 -m pip install -q --disable-pip-version-check --no-compile --target "$clients.$$/python" \
		redis==8.1.0 django==5.2.20 django-redis==7.0.0 >&2
	npm install --silent --no-audit --no-fund --ignore-scripts --prefix "$clients.$$" \
		ioredis@6.1.0 redis@6.4.0 playwright-core@1.64.1 \
		keyv@5.6.0 @keyv/redis@5.1.6 cache-manager@7.2.9 connect-redis@9.0.0 express-session@1.19.0 >&2
	go mod download -C test/clients/caching/rueidis >&2
	jars=$(scripts/jars.sh clients)
	ln -s "$jars" "$clients.$$/jars"
	mv "$clients.$$" "$clients"
fi
echo "$clients"
