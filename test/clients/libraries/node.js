// Keyv, cache-manager, and express-session with connect-redis. See test/proxy_libraries_test.go.
const readline = require("node:readline");
const { promisify } = require("node:util");
const { default: KeyvRedis, createKeyv } = require("@keyv/redis");
const { createCache } = require("cache-manager");
const { RedisStore } = require("connect-redis");
const expressSession = require("express-session");
const { Keyv } = require("keyv");
const { createClient } = require("redis");

const HOUR = 3600_000;
const show = (label, value) => console.log(`${label}: ${JSON.stringify(value)}`);
const keys = (prefix) => Array.from({ length: 12 }, (_, i) => `${prefix}:${i}`);
const entries = (prefix, value) => keys(prefix).map((key) => ({ key, value, ttl: HOUR }));

// Keyv throws nothing by default, and only emits its errors.
const reporting = (emitter) => emitter.on("error", (error) => show("error", String(error)));

function keyvSteps(keyv) {
  reporting(keyv);
  return {
    async leave(round) {
      await keyv.setMany([...entries("kept", `round ${round}`), ...entries(`unread${round}`, `round ${round}`)]);
    },
    async recall(round) {
      show("kept", await keyv.getMany(keys("kept")));
      show("cleared a round ago", await keyv.getMany(keys(`unread${round - 2}`)));
    },
    async work() {
      show("set", [await keyv.set("user", { name: "Ann" }), await keyv.set("bytes", Buffer.from([0, 255]), HOUR)]);
      show("get", [await keyv.get("user"), await keyv.get("bytes"), await keyv.get("nobody")]);
      show("has", [await keyv.has("user"), await keyv.has("nobody")]);
      show("setMany", [await keyv.setMany(entries("many", "one of many")), await keyv.getMany(keys("many"))]);
      show("delete", [await keyv.delete("user"), await keyv.delete("user")]);
      show("deleteMany", await keyv.deleteMany(keys("many").slice(3)));
      show("hasMany", await keyv.hasMany(keys("many")));
      const found = new Set();
      for await (const [key, value] of keyv.iterator()) {
        found.add(`${key}=${JSON.stringify(value)}`);
      }
      show("iterator", [...found].sort());
      await keyv.clear();
      show("clear", await keyv.getMany([...keys("kept"), ...keys("many")]));
    },
  };
}

function cacheManagerSteps(url) {
  const cache = createCache({ stores: [reporting(createKeyv(url))] });
  return {
    async leave(round) {
      await cache.mset([...entries("kept", `round ${round}`), ...entries(`unread${round}`, `round ${round}`)]);
    },
    async recall(round) {
      show("kept", await cache.mget(keys("kept")));
      show("cleared a round ago", await cache.mget(keys(`unread${round - 2}`)));
    },
    async work() {
      show("set", await cache.set("user", { name: "Ann" }, 2 * HOUR));
      show("get", [await cache.get("user"), await cache.get("nobody")]);
      show("ttl", Math.round(((await cache.ttl("user")) - Date.now()) / HOUR));
      show("wrap", [await cache.wrap("lazy", () => "first"), await cache.wrap("lazy", () => "second")]);
      await cache.mset(entries("many", "one of many"));
      show("mget", await cache.mget(keys("many")));
      show("del", [await cache.del("user"), await cache.get("user")]);
      show("mdel", [await cache.mdel(keys("many").slice(3)), await cache.mget(keys("many"))]);
      show("clear", [await cache.clear(), await cache.mget(keys("kept"))]);
    },
  };
}

async function sessionSteps(url) {
  const client = reporting(createClient({ url }));
  await client.connect();
  const store = new RedisStore({ client });
  // The middleware teaches the store to make sessions.
  expressSession({ store, secret: "test", resave: false, saveUninitialized: false, cookie: { maxAge: HOUR } });

  const call = (object, method, ...args) => promisify(object[method]).call(object, ...args);
  const cart = async (id) => (await call(store, "get", id))?.cart;
  let requests;
  return {
    async leave(round) {
      requests = keys("request").map(() => ({ sessionStore: store, headers: {} }));
      for (const request of requests) {
        store.generate(request);
        request.session.cart = `round ${round}`;
        await call(request.session, "save");
      }
    },
    async recall() {
      show("kept", await Promise.all(requests.slice(0, 3).map((request) => cart(request.sessionID))));
    },
    async work() {
      show("ids", new Set(await call(store, "ids")).size);
      for (const request of requests.slice(3, 6)) {
        const oldId = request.sessionID;
        await call(store, "touch", oldId, request.session);
        show("touch", Math.round((await client.pTTL(`sess:${oldId}`)) / HOUR));
        await call(request.session, "regenerate");
        request.session.cart = "new";
        await call(request.session, "save");
        show("new id", [await cart(oldId), await cart(request.sessionID)]);
        await call(request.session, "destroy");
        show("logged out", await cart(request.sessionID));
      }
      show("all", [...new Set((await call(store, "all")).map((session) => session.cart))]);
      await call(store, "clear");
      show("clear", await call(store, "length"));
    },
  };
}

const makers = {
  keyv: (url) => keyvSteps(new Keyv(new KeyvRedis(url))),
  "cache-manager": cacheManagerSteps,
  "connect-redis": sessionSteps,
};

async function main() {
  const libraries = {};
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const [name, port, step, round] = line.split(" ");
    try {
      libraries[name + port] ??= await makers[name](`redis://127.0.0.1:${port}`);
      await libraries[name + port][step](Number(round));
    } catch (error) {
      show("error", String(error));
    }
    console.log(".");
  }
  process.exit();
}

main();
