"""Reads through redis-py's client-side cache, a line at a time. See test/proxy_caching_test.go."""

import sys

import redis
from redis.cache import CacheConfig

# With one thread, the pool has one connection, and STOKER.SYNC covers it.
client = redis.Redis("127.0.0.1", int(sys.argv[1]), protocol=3, cache_config=CacheConfig(), decode_responses=True, socket_timeout=60)

for line in sys.stdin:
    verb, *keys = line.split()
    if verb == "sync":
        print(client.execute_command("STOKER.SYNC"))
    for key in keys:
        print(client.get(key) or "none")
    print(".", flush=True)
