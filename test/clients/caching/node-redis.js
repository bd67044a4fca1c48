// Reads through node-redis's client-side cache, a line at a time. See test/proxy_caching_test.go.
const readline = require("node:readline");
const { createClient } = require("redis");

async function main() {
  const client = createClient({ url: `redis://127.0.0.1:${process.argv[2]}`, RESP: 3, clientSideCache: { maxEntries: 10000 } });
  await client.connect();

  for await (const line of readline.createInterface({ input: process.stdin })) {
    const [verb, ...keys] = line.split(" ");
    if (verb === "sync") {
      console.log(await client.sendCommand(["STOKER.SYNC"]));
    }
    for (const key of keys) {
      console.log((await client.get(key)) ?? "none");
    }
    console.log(".");
  }
  await client.close();
}

main();
