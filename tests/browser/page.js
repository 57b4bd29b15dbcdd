// Drives the page in Chromium: `node page.js OPEN-SERVER AUTHENTICATED-SERVER`, in the folder that
// shipping.rs prepares. Screenshots go to $SCREENSHOTS.

import assert from "node:assert/strict";
import { execSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { downloaded, look, notary, visit } from "./chromium.js";

const [open, authenticated] = process.argv.slice(2);

test("files are hashed here, at every padding border, and their receipts verify", async (t) => {
  const page = await visit(t, open);
  for (const size of [0, 55, 56, 64, (8 << 20) + 1, Number(process.env.LARGEST_FILE ?? 600 << 20)]) {
    writeFileSync(`${size}`, randomBytes(Math.min(size, 9 << 20)));
    execSync(`truncate -s ${size} ${size}`);
    assert.equal(await downloaded(page, () => page.setInputFiles("#stamp-file", `${size}`)), `${size}.tlog-proof`);
    assert.match(notary("verify", `${size}`), /^Valid: /m);
  }
  assert.ok(page.sent.every((request) => /^\{"digest":"sha256:[0-9a-f]{64}"\}$/.test(request.postData())));
});

test("a dropped file's name stays text", async (t) => {
  const page = await visit(t, open);
  const dataTransfer = await page.evaluateHandle(() => {
    const transfer = new DataTransfer();
    transfer.items.add(new File(["x"], "<img src=x onerror=alert(1)>"));
    return transfer;
  });
  await page.dispatchEvent("#stamp-file", "drop", { dataTransfer });
  await page.getByText("<img src=x onerror=alert(1)> is stamped.").waitFor();
  assert.equal(await page.locator("main img").count(), 0);
});

test("it works by keyboard", async (t) => {
  const page = await visit(t, open);
  writeFileSync("contract.pdf", "terms");
  for (let presses = 0; presses < 5; presses++) await page.keyboard.press("Tab");
  const [chooser] = await Promise.all([page.waitForEvent("filechooser"), page.keyboard.press("Space")]);
  await downloaded(page, () => chooser.setFiles("contract.pdf"));
  await page.locator("#chart rect").first().waitFor();
  await look(page, "stamp");
  await page.keyboard.press("Shift+Tab");
  await page.keyboard.press("Enter");
  await page.getByText("key-added").or(page.getByText("Show more")).first().waitFor();
  await look(page, "log");
});

test("a receipt is checked without the file, and a timestamp only after asking", async (t) => {
  const page = await visit(t, `${open}/#check`, { colorScheme: "dark" });
  await page.setInputFiles("#check-file", ["doc.tlog-proof", "doc"]);
  await page.getByText(/^Valid\. doc existed by .* UTC\.$/).waitFor();
  await page.getByText("The server judged this").waitFor();
  execSync(`cp d/certificate.asc authority.asc; ${await page.locator("#check-result pre").textContent()}`);
  await look(page, "check-dark");
  await page.setInputFiles("#check-file", "pin");
  await page.getByText("The receipt is for another file").waitFor();
  await look(page, "check-invalid");

  await page.setInputFiles("#check-file", ["doc", "doc.timestamp.asc"]);
  await page.getByText("has to read doc itself").waitFor();
  await look(page, "consent");
  await page.keyboard.press("Enter");
  await page.getByText("Nothing was sent.").waitFor();
  assert.equal(page.sent.length, 2);
  await page.setInputFiles("#check-evidence", "doc.timestamp.asc");
  await page.getByRole("button", { name: "Send", exact: true }).click();
  await page.getByText("Valid. doc existed by").waitFor();
});

test("a token is offered beside the receipt, and checked without the file", async (t) => {
  const page = await visit(t, open);
  writeFileSync("design.pdf", "a design");
  await downloaded(page, () => page.setInputFiles("#stamp-file", "design.pdf"));
  const offer = page.getByRole("button", { name: "Get an RFC 3161 token for design.pdf" });
  await offer.waitFor();
  await look(page, "token-offer");
  assert.equal(await downloaded(page, () => offer.click()), "design.pdf.tsr");
  assert.equal(await downloaded(page, () => page.locator("#stamp-result").getByText("root certificate").click()), "root.pem");
  assert.match(execSync("openssl ts -verify -data design.pdf -in design.pdf.tsr -CAfile root.pem", { stdio: "pipe" }).toString(), /: OK/);
  await look(page, "token");

  execSync("openssl ts -reply -in design.pdf.tsr -token_out -out design.pdf.tst", { stdio: "pipe" });
  await page.getByRole("link", { name: "Check", exact: true }).click();
  for (const evidence of [["design.pdf.tsr"], ["design.pdf.tst", "design.pdf.tlog-proof"]]) {
    await page.setInputFiles("#check-file", [...evidence, "design.pdf"]);
    await page.locator("#check-result pre").getByText(evidence[0]).waitFor();
    await page.getByText(/^Valid\. design\.pdf existed by .* UTC\.$/).waitFor();
    for (const name of ["root certificate", "revocation list"]) {
      await downloaded(page, () => page.locator("#check-result").getByRole("link", { name }).click());
    }
    const command = await page.locator("#check-result pre").textContent();
    assert.doesNotMatch(execSync(`cp d/certificate.asc authority.asc; ${command} 2>&1`).toString(), /no CRL/);
  }
  await look(page, "check-token");
  await page.setInputFiles("#check-file", ["pin", "design.pdf.tsr"]);
  await page.getByText("Not valid. This evidence does not prove when pin existed.").waitFor();

  writeFileSync("earlier.tsr", readFileSync("design.pdf.tsr", "latin1").replace(/ root \w{8}/g, " root 00000000"), "latin1");
  await page.setInputFiles("#check-evidence", "earlier.tsr");
  await page.getByText("root certificate 00000000 from a source that you trust").waitFor();
  assert.equal(await page.locator("#check-result").getByRole("link", { name: "root certificate" }).count(), 0);

  // The page has no SHA-512, so the server needs the file.
  notary("stamp", "--rfc3161", "--hash", "sha512", "pin");
  await page.setInputFiles("#check-evidence", "pin.tsr");
  await page.getByRole("button", { name: "Send", exact: true }).click();
  await page.getByText("Valid. pin existed by").waitFor();
});

test("a rejection, or anything else but the file's token, is shown and never saved", async (t) => {
  const page = await visit(t, open, { viewport: { width: 360, height: 740 }, colorScheme: "dark" });
  await downloaded(page, () => page.setInputFiles("#stamp-file", "admin-pin"));
  const saved = [];
  page.on("download", (download) => saved.push(download.suggestedFilename()));
  const askFor = (hashAlgorithm, size) => (route) =>
    route.continue({ postData: JSON.stringify({ hashAlgorithm, artifactHash: randomBytes(size).toString("base64") }) });
  for (const [answer, words] of [
    [askFor("sha256", 32), "reply is no token for this file"],
    [(route) => route.fulfill({ status: 503, json: { detail: "too busy" } }), "There is no token. Too busy."],
    [(route) => route.fulfill({ body: "<html>" }), "reply is no token for this file"],
    [askFor("sha1", 20), /There is no token\. The server refused: .*SHA-?1/i],
  ]) {
    await page.route("**/api/v1/timestamp", answer, { times: 1 });
    await page.getByRole("button", { name: /Get an RFC 3161 token/ }).click();
    await page.getByText(words).waitFor();
  }
  await look(page, "token-rejected");
  assert.deepEqual(saved, []);
});

test("only the chosen file is judged, also against its author", async (t) => {
  const page = await visit(t, `${open}/#check`);
  const evidence = ["app.tar.sig", "app.tar.sig.confirmation.asc"];
  const judged = async (act, title) => {
    await act();
    await page.getByRole("button", { name: "Send", exact: true }).click();
    await page.locator("#check-result strong").getByText(title).waitFor();
  };
  const give = (zone, files) => () => page.setInputFiles(`#check-${zone}`, files);

  await give("file", "changed/app.tar")();
  for (const zone of ["evidence", "file"]) {
    await judged(give(zone, evidence), "Not valid. This evidence does not prove when app.tar existed.");
    assert.equal(await page.textContent("#check-file-name"), "app.tar");
  }
  await judged(give("signer", "alice.asc"), "Not valid.");
  await page.getByText("The signature does not match the data").waitFor();
  await judged(give("file", "app.tar"), /^Valid\. app\.tar is signed by alice@example\.org\. The signature existed by/);
  execSync(`cp d/certificate.asc authority.asc; ${await page.locator("#check-result pre").textContent()}`);
  await look(page, "check-author");

  await page.getByText("Start again").click();
  assert.equal(await page.locator("#check-result .result").count(), 0);
  await give("file", ["app.tar", "doc", ...evidence])();
  await page.getByText("Which of these is the file?").waitFor();

  await give("file", "message.asc")();
  await judged(() => page.getByRole("button", { name: "Check", exact: true }).click(), "Not valid.");
  await page.check("#check-subject");
  await judged(() => page.getByRole("button", { name: "Check", exact: true }).click(), "Valid. The signatures in message.asc existed by");
});

test("confirming sends signed text only after asking", async (t) => {
  const page = await visit(t, `${open}/#confirm`, { viewport: { width: 360, height: 740 }, isMobile: true });
  await page.addInitScript(() => {
    const real = window.fetch;
    window.fetch = async (path, options) => {
      if (options.body) window.lastBody = await options.body.text();
      return real(path, options);
    };
  });
  await page.reload();
  await page.fill("#confirm-text", readFileSync("doc.asc", "utf8"));
  const name = await downloaded(page, () => page.getByRole("button", { name: "Confirm" }).click());
  assert.match(notary("verify", "doc.asc", "-e", name, "--signer", "alice.asc"), /^Valid: /m);
  assert.doesNotMatch(await page.evaluate(() => window.lastBody), /a document/);
  await look(page, "confirm-phone");
  await downloaded(page, () => page.setInputFiles("#confirm-file", "doc.sig"));
  await page.setInputFiles("#confirm-file", "doc.gpg");
  await page.getByText("all of it would be sent").waitFor();
  assert.equal(page.sent.length, 2);
  await downloaded(page, () => page.getByRole("button", { name: "Send", exact: true }).click());
  assert.match(notary("verify", "doc.gpg", "--subject", "signatures"), /^Valid: /m);
});

test("the log is paged and searched, and gives a lost receipt", async (t) => {
  const page = await visit(t, `${open}/#log`, { viewport: { width: 360, height: 740 }, colorScheme: "dark" });
  await page.getByText("Show more").click();
  await page.locator("#log-rows tr").nth(23).waitFor();
  await page.setInputFiles("#log-file", "doc");
  await page.waitForFunction(() => document.querySelectorAll("#log-rows tr").length === 2);
  await look(page, "log-phone");
  const name = await downloaded(page, () => page.getByRole("button", { name: /Receipt for/ }).first().click());
  assert.deepEqual(readFileSync(name), readFileSync("doc.tlog-proof"));
  await page.fill("#log-query", "99999");
  await page.keyboard.press("Enter");
  await page.getByText("The log has no entry 99999.").waitFor();
});

test("an authenticated server takes a token or a pasted proof", async (t) => {
  const page = await visit(t, authenticated);
  const logIn = async (credential) => {
    await page.fill("#credential", credential);
    await page.getByRole("button", { name: "Log in" }).click();
  };
  await logIn("wrong");
  await page.getByText("You are not logged in.").waitFor();
  await look(page, "login");
  await logIn(readFileSync("token", "utf8"));
  await page.getByText("<b>ci</b> (client)").waitFor();
  await downloaded(page, () => page.setInputFiles("#stamp-file", "pin"));
  // This authority has no token key.
  await page.locator("#chart rect").first().waitFor();
  assert.equal(await page.getByText("RFC 3161").filter({ visible: true }).count(), 0);
  await page.getByText("Log out").click();
  await logIn(notary("login", "--server", authenticated, "--key", "alice.key", "--print"));
  await page.getByText("alice (auditor)").waitFor();
});
