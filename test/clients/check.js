const IORedis = require("ioredis");
const { createClient } = require("redis");

const port = Number(process.env.PORT);
const password = process.env.PASSWORD || undefined;
const script = "return redis.call('GET', KEYS[1])";
const show = (...values) => values.map((v) => v ?? "none").join(",");

async function ioredis() {
  const r = new IORedis({ port, password });
  const key = `{io${process.env.RUN}}`;
  await r.set(key, "v");
  await r.hset(key + "h", "f", "v");
  const counts = await r.multi().incr(key + "a").incrby(key + "b", 2).exec();
  console.log("ioredis", await r.get(key), show(await r.get("none")), show(...(await r.mget("kv:1", key, "none"))),
    "f=" + (await r.hgetall(key + "h")).f, show(...counts.map((c) => c[1])), await r.eval(script, 1, key));
  await r.quit();
}

async function nodeRedis() {
  const r = await createClient({ url: `redis://127.0.0.1:${port}`, password }).connect();
  const key = `{node${process.env.RUN}}`;
  await r.set(key, "v");
  await r.hSet(key + "h", "f", "v");
  const counts = await r.multi().incr(key + "a").incrBy(key + "b", 2).exec();
  console.log("node-redis", await r.get(key), show(await r.get("none")), show(...(await r.mGet(["kv:1", key, "none"]))),
    "f=" + (await r.hGetAll(key + "h")).f, show(...counts), await r.eval(script, { keys: [key] }));
  await r.close();
}

ioredis().then(nodeRedis);
