// Drives the page of a log that has one good witness and one that is down: `node witnesses.js SERVER`,
// in the folder that witnessed_clients/page.rs prepares.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { downloaded, look, notary, visit } from "./chromium.js";

const [server] = process.argv.slice(2);
const WITNESSED = /\/proof\?witnessed=true&/;

test("each witness has its state and its lag, and its name stays text", async (t) => {
  const page = await visit(t, server);
  await page.getByText("w1-ed: up to date").waitFor();
  await page.getByText(/^<b>w2<\/b>-ed: failing, \d+ entr(y|ies) behind$/).waitFor();
  assert.equal(await page.locator("#witnesses b").count(), 0);
});

test("stamping and the log hand out witnessed receipts", async (t) => {
  const page = await visit(t, server);
  await downloaded(page, () => page.setInputFiles("#stamp-file", "doc"));
  await page.getByText("Witnesses have cosigned it.").waitFor();
  assert.match(notary("verify", "doc", "--policy", "policy"), /^Valid: /m);
  await look(page, "witnessed");
  await page.getByRole("link", { name: "Log", exact: true }).click();
  const name = await downloaded(page, () => page.getByRole("button", { name: /Receipt for/ }).first().click());
  assert.match(notary("verify", "doc", "--evidence", name, "--policy", "policy"), /^Valid: /m);
  const plain = await downloaded(page, () => page.getByRole("button", { name: "Get the plain one too" }).click());
  assert.match(notary("verify", "doc", "--evidence", plain, "--cert", "d/certificate.asc"), /^Valid: /m);
});

test("a plain receipt is handed out as such, after one wait for all files", async (t) => {
  const page = await visit(t, server, { viewport: { width: 360, height: 740 }, colorScheme: "dark" });
  let waits = 0;
  await page.route(WITNESSED, (route) => {
    waits++;
    return route.fulfill({ status: 503, json: { code: "unwitnessed", detail: "no quorum" } });
  });
  await downloaded(page, () => page.setInputFiles("#stamp-file", ["pin", "admin-pin"]));
  await page.getByText("so this is a plain receipt").nth(1).waitFor();
  assert.equal(waits, 1);
  assert.doesNotMatch(readFileSync("pin.tlog-proof", "utf8"), /— w1 /);
  assert.match(notary("verify", "pin", "--cert", "d/certificate.asc"), /^Valid: /m);
  await look(page, "unwitnessed-phone");
  await page.getByRole("link", { name: "Log", exact: true }).click();
  await downloaded(page, () => page.getByRole("button", { name: /Receipt for/ }).first().click());
  await page.getByText("This is a plain receipt.", { exact: true }).waitFor();
});
