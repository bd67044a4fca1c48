import os

import redis

r = redis.Redis(port=int(os.environ["PORT"]), password=os.environ["PASSWORD"] or None)
key = "{py%s}" % os.environ["RUN"]


def show(*values):
    return ",".join(v.decode() if isinstance(v, bytes) else str(v or "none") for v in values)


r.set(key, "v")
r.hset(key + "h", "f", "v")
print(
    "redis-py",
    show(r.get(key)),
    show(r.get("none")),
    show(*r.mget("kv:1", key, "none")),
    "f=" + show(r.hgetall(key + "h")[b"f"]),
    show(*r.pipeline().incr(key + "a").incrby(key + "b", 2).execute()),
    show(r.register_script("return redis.call('GET', KEYS[1])")(keys=[key])),
)

# A default pipeline is a transaction, and may have keys of any shards.
assert r.pipeline().set(key + "c", 1).set("elsewhere", 1).get("kv:1").execute() == [True, True, b"old"]
