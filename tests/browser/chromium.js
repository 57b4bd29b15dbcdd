// A browser for the page's tests. Screenshots go to $SCREENSHOTS.

import axe from "axe-core";
import assert from "node:assert/strict";
import { execFileSync, execSync } from "node:child_process";
import { after } from "node:test";
import { chromium } from "playwright-core";

const browser = await chromium.launch({ executablePath: execSync("command -v chromium").toString().trim() });
after(() => browser.close());

export const notary = (...words) => execFileSync("pgp-notary", words).toString();

export async function visit(t, url, options = {}) {
  const page = await (await browser.newContext({ viewport: { width: 1180, height: 800 }, ...options })).newPage();
  const faults = [];
  page.sent = [];
  // Playwright starts to intercept file choosers only some time after the first listener comes.
  page.on("filechooser", () => {});
  page.on("pageerror", (error) => faults.push(error));
  page.on("console", (message) => /Content Security|Trusted/.test(message.text()) && faults.push(message.text()));
  page.on("request", (request) => {
    if (new URL(request.url()).origin !== new URL(url).origin) faults.push(request.url());
    if (request.method() === "POST") page.sent.push(request);
  });
  t.after(() => assert.deepEqual(faults, []));
  assert.match((await page.goto(url)).headers()["content-security-policy"], /default-src 'none'; script-src 'self';/);
  await page.locator("#readiness").getByText("Ready").waitFor();
  return page;
}

export async function downloaded(page, act) {
  const [download] = await Promise.all([page.waitForEvent("download", { timeout: 300_000 }), act()]);
  await download.saveAs(download.suggestedFilename());
  return download.suggestedFilename();
}

export async function look(page, name) {
  await page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}.png`, fullPage: true });
  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), `${name} is too wide`);
  await page.evaluate(axe.source);
  const { violations } = await page.evaluate(() => window.axe.run());
  assert.deepEqual(violations.map(({ id, nodes }) => `${name}: ${id} at ${nodes[0].target}`), []);
}
