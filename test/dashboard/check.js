const assert = require("node:assert/strict");
const http = require("node:http");
const { chromium } = require("playwright-core");

const { CHROMIUM, URL: url, TOKEN, SPARE, MARKUP, PICTURES } = process.env;

const sees = (page, selector, text) => page.locator(selector).filter({ hasText: text }).first().waitFor();

async function resize(page, complaints) {
  await page.goto(`${url}/#token=${TOKEN}`);
  await sees(page, "#verdict", "Healthy");
  assert.equal(page.url(), `${url}/`);
  await sees(page, ".tile", /Hit ratio9\d\.\d%/);
  await sees(page, "#lags", /Redis[\d.]+ m?s.*memory[\d.]+ m?s/);
  await sees(page, "#hot", "event:");
  await sees(page, ".tile", /0in [1-9][\d,]* audited/);

  await page.fill("#shard", "s4");
  await page.fill("#addr", SPARE);
  await page.fill("#rate", "15");
  assert.ok(await page.isDisabled("#start"));
  await page.click("#preview");
  await sees(page, "#outcome", /25\.0% of the ring.*s4 25\.0%/);
  await page.click("#start");
  await sees(page, "#ring", "25.0% is moving");
  await sees(page, "#shards", "joining");
  await sees(page, ".move", /warming.*\d{3} of [\d,]+ hot keys/);
  assert.equal(await page.locator("#ring .flow").count(), 3);

  const grounds = new Set();
  for (const [name, colorScheme, width] of [["light", "light", 1280], ["dark", "dark", 1280], ["phone", "light", 375]]) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize({ width, height: 800 });
    await page.screenshot({ path: `${PICTURES}/${name}.png`, fullPage: true });
    grounds.add(await page.evaluate(() => getComputedStyle(document.body).backgroundColor));
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), width, `${name} scrolls sideways`);
  }
  assert.equal(grounds.size, 2);

  for (const [action, state] of [["pause", "paused"], ["resume", "warming"], ["cancel", "cancelled"]]) {
    await page.click(`[data-action=${action}]`);
    await sees(page, ".move .pill", state);
  }
  await sees(page, "#events", /move cancel: move 2.*dashboard at/);
  assert.deepEqual(complaints, []);
}

async function guards(page) {
  await page.goto(url);
  for (const token of ["wrong", "view"]) {
    await page.fill("#token", token);
    await page.click("#login button");
    await (token === "wrong" ? sees(page, "#login-error", "does not know") : sees(page, "#hot", MARKUP));
  }
  assert.equal(await page.locator("img").count(), 0);
  await page.selectOption("#kind", "warm");
  await page.fill("#shard", "s1");
  await page.click("#preview");
  await sees(page, "#outcome", "view token can only look");

  // Another site can neither post to the API nor frame the page.
  const site = http.createServer((_, response) => {
    response.setHeader("Content-Type", "text/html");
    response.end(`<iframe src="${url}"></iframe><form method="post" enctype="text/plain" action="${url}/v1/sync"><button>go</button></form>`);
  });
  await new Promise((resolve) => site.listen(0, "127.0.0.1", resolve));
  try {
    await page.goto(`http://127.0.0.1:${site.address().port}`);
    assert.equal(await page.frames()[1].locator("#verdict").count(), 0);
    await page.click("button");
    await sees(page, "body", "no request that another site makes");
  } finally {
    site.close();
  }
}

async function main() {
  const browser = await chromium.launch({ executablePath: CHROMIUM, args: ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"] });
  try {
    const page = await browser.newPage({ deviceScaleFactor: 1.5 });
    page.setDefaultTimeout(60_000);
    const complaints = [];
    page.on("pageerror", (error) => complaints.push(error.message));
    page.on("console", (message) => message.type() === "error" && complaints.push(message.text()));
    page.on("request", (request) => request.url().startsWith(url) || complaints.push(`loaded ${request.url()}`));
    await { resize, guards }[process.argv[2]](page, complaints).catch(async (error) => {
      throw new Error(`${error.stack}\n${complaints}\n${await page.innerText("body")}`);
    });
  } finally {
    await browser.close();
  }
}

main();
