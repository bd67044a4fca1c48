"""Django's Redis backend, django-redis, and cache sessions. See test/proxy_libraries_test.go."""

import functools
import sys

import django
from django.conf import settings

settings.configure(SECRET_KEY="test")
django.setup()

import django_redis.cache
from django.contrib.sessions.backends.cache import SessionStore
from django.core.cache import caches
from django.core.cache.backends.redis import RedisCache

HOUR = 3600
PATIENT = "socket_timeout=60"  # the default of 5 s is too short for a loaded machine


def show(label, value):
    print(f"{label}: {value!r}")


def keys(prefix):
    return [f"{prefix}:{i}" for i in range(12)]


class Cache:
    """What every backend of Django has."""

    def __init__(self, port):
        self.cache = RedisCache(f"redis://127.0.0.1:{port}?{PATIENT}", {})

    def leave(self, round):
        for prefix in ("kept", "matched", f"unread{round}"):
            self.cache.set_many(dict.fromkeys(keys(prefix), f"round {round}"), HOUR)

    def recall(self, round):
        show("kept", self.cache.get_many(keys("kept")))
        show("cleared a round ago", self.cache.get_many(keys(f"unread{round - 2}")))

    def work(self, round):
        cache = self.cache
        cache.set("user", {"name": "Ann", "roles": [1, 2]})
        show("get", cache.get("user"))
        show("miss", cache.get("nobody", "default"))
        show("add", [cache.add("once", 1), cache.add("once", 2), cache.get("once")])
        show("get_or_set", [cache.get_or_set("lazy", lambda: "first"), cache.get_or_set("lazy", "second")])
        show("has_key", [cache.has_key("user"), cache.has_key("nobody")])
        show("incr", [cache.incr("once"), cache.incr("once", 10), cache.decr("once", 3)])
        show("touch", [cache.touch("user", HOUR), cache.touch("user", None), cache.touch("nobody")])
        show("touch to end", [cache.touch("lazy", 0), cache.get("lazy")])
        show("incr_version", [cache.incr_version("user"), cache.get("user"), cache.get("user", version=2)])
        show("set_many", cache.set_many({key: key.upper() for key in keys("many")}))
        show("get_many", cache.get_many(keys("many") + ["nobody"]))
        show("delete", [cache.delete("many:0"), cache.delete("many:0")])
        show("delete_many", [cache.delete_many(keys("many")[:9]), cache.get_many(keys("many"))])
        show("clear", [cache.clear(), cache.get_many(keys("kept") + keys("many"))])


class DjangoRedis(Cache):
    """What django-redis adds to that."""

    def __init__(self, port):
        self.cache = django_redis.cache.RedisCache(f"redis://127.0.0.1:{port}/1?{PATIENT}", {})

    def work(self, round):
        cache = self.cache
        show("keys", sorted(cache.keys("matched:*")))
        show("iter_keys", sorted(set(cache.iter_keys("unread*"))))
        # Its count is of the keys that SCAN gave, which may give one twice.
        show("delete_pattern", [cache.delete_pattern("matched:*") >= 12, cache.get_many(keys("matched"))])
        show("ttl", [(cache.ttl("kept:0") + HOUR // 2) // HOUR, cache.ttl("nobody")])
        show("persist", [cache.persist("kept:0"), cache.ttl("kept:0")])
        show("expire", [cache.expire("kept:0", 2 * HOUR), (cache.ttl("kept:0") + HOUR // 2) // HOUR])
        show("set nx", [cache.set("nx", 1, nx=True), cache.set("nx", 2, nx=True), cache.get("nx")])

        lock, rival = cache.lock("lock", timeout=HOUR), cache.lock("lock", timeout=HOUR)
        show("lock", [lock.acquire(blocking=False), rival.acquire(blocking=False), lock.extend(HOUR)])
        lock.release()
        show("lock released", rival.acquire(blocking=False))

        for number, key in enumerate(keys("set")):
            cache.sadd(key, "common", number)
        show("sinter", cache.sinter(*keys("set")))
        show("sunion", sorted(map(str, cache.sunion(*keys("set")))))
        show("sdiff", cache.sdiff(*keys("set")))
        show("smove", [cache.smove(key, "moved", number) for number, key in enumerate(keys("set"))])
        show("smembers", sorted(cache.smembers("moved")))
        super().work(round)


class Sessions(Cache):
    def use(self):
        caches["default"] = self.cache

    def leave(self, round):
        self.use()
        self.ids = []
        for _ in range(12):
            session = SessionStore()
            session["cart"] = f"round {round}"
            session.save()
            self.ids.append(session.session_key)

    def recall(self, round):
        self.use()
        show("kept", [SessionStore(id).get("cart") for id in self.ids[:6]])

    def work(self, round):
        self.use()
        for id in self.ids[6:]:
            session = SessionStore(id)
            session["user"] = "Ann"
            session.cycle_key()
            new_id = session.session_key
            show("new id", [session.exists(id), sorted(SessionStore(new_id).items())])
            session.flush()
            show("logged out", session.exists(new_id))


@functools.cache
def library(name, port):
    return {"django": Cache, "django-redis": DjangoRedis, "django-sessions": Sessions}[name](port)


for line in sys.stdin:
    name, port, step, number = line.split()
    try:
        getattr(library(name, port), step)(int(number))
    except Exception as error:
        show("error", error)
    print(".", flush=True)
