// Stamping files, checking evidence, and confirming signatures.

import { post } from "./api.js";
import { digestOf } from "./hash.js";
import { showStatus } from "./status.js";
import { Result, byId, consent, download, find, inWords, make, onFiles, onSubmit, quoted, sentence } from "./view.js";

/**
 * @typedef {{valid: boolean, subject?: string, source?: string, time?: string, reason?: string}} Outcome
 * @typedef {{valid: boolean, time: ?string, reason?: string, results: Outcome[], notes?: string[]}} Verdict
 */

/** Larger files are not looked into here. */
const SMALL = 4 << 20;

/** @type {{file?: File, evidence?: File}} */
const chosen = {};

export function startEvidence() {
  onFiles("stamp-file", async (files) => {
    for (const file of files) {
      await new Result("stamp-result", true).run(`${file.name} was not stamped.`, (result) => stamp(file, result));
    }
  });
  onFiles("check-file", (files) => choose(files, "file"));
  onFiles("check-evidence", (files) => choose(files, "evidence"));
  onFiles("confirm-file", ([file]) => file && confirm(file));
  onSubmit("confirm-form", () => confirm(new File([find("confirm-text", HTMLTextAreaElement).value], "signature.asc")));
}

/**
 * @param {File} file
 * @param {Result} result
 */
async function stamp(file, result) {
  const digest = await digestOf(file, result.progress(`Reading ${file.name} on this device…`));
  /** @type {import("./api.js").Issued} */
  const { evidence, entries } = await (await post("v1/receipts", JSON.stringify({ digest }))).json();
  result.show("good", `${file.name} is stamped.`,
    make("p", {}, `It is entry ${entries[0].index} of the log, from ${inWords(entries[0].time)}.`),
    make("p", {}, "Keep its receipt with it: ", download(`${file.name}.tlog-proof`, evidence)));
  showStatus();
}

/**
 * Takes one file for a role, or two at once for both.
 * @param {File[]} files
 * @param {"file" | "evidence"} role
 */
function choose(files, role) {
  if (files.length === 2) {
    const rank = (/** @type {File} */ { name }) => (name.endsWith(".tlog-proof") ? 1000 : 0) + (name.endsWith(".asc") ? 500 : 0) + name.length;
    [chosen.file, chosen.evidence] = files.toSorted((a, b) => rank(a) - rank(b));
  } else if (files.length > 0) {
    chosen[role] = files[0];
  }
  const { file, evidence } = chosen;
  byId("check-file-name").textContent = file?.name ?? "Now give the file";
  byId("check-evidence-name").textContent = evidence?.name ?? "Now give its evidence";
  if (file && evidence) {
    new Result("check-result").run("It could not be checked.", (result) => check(file, evidence, result));
  }
}

/**
 * @param {File} file
 * @param {File} evidence
 * @param {Result} result
 */
async function check(file, evidence, result) {
  const command = make("pre", { tabIndex: 0 },
    `pgp-notary verify ${quoted(file.name)} --evidence ${quoted(evidence.name)} --cert authority.asc`);
  const form = new FormData();
  form.append("evidence", evidence);
  if (await needsOnlyDigest(evidence)) {
    form.append("digest", await digestOf(file, result.progress(`Reading ${file.name} on this device…`)));
  } else if (await consent(`To check this kind of evidence, the server has to read ${file.name} itself, and ${evidence.name}.`)) {
    result.progress(`Sending ${file.name}…`);
    form.append("document", file);
  } else {
    result.show("", "Nothing was sent.", make("p", {}, "To check it on your own machine, download the certificate and run:"), command);
    return;
  }

  /** @type {Verdict} */
  const verdict = await (await post("v1/verify", form)).json();
  const failure = verdict.results.find((outcome) => !outcome.valid);
  const details = [...(verdict.valid ? [] : [failure?.reason ?? verdict.reason ?? ""]), ...(verdict.notes ?? [])];
  const proofs = verdict.results.filter(({ subject, time }) => subject === "document" && time === verdict.time);
  // A timestamp inside the file covers its message, and not the headers around that.
  const part = proofs.some(({ source }) => source) ? "" : `The ${proofs.length > 0 ? "message" : "signatures"} in `;
  const title = verdict.valid && verdict.time
    ? `Valid. ${part}${file.name} existed by ${inWords(verdict.time)}.`
    : `Not valid. This evidence does not prove when ${file.name} existed.`;
  result.show(verdict.valid ? "good" : "bad", title,
    ...details.map((detail) => make("p", {}, sentence(detail))),
    make("p", {}, "The server judged this. To check it yourself, offline, download the certificate and run:"), command);
}

/**
 * Whether it is a receipt about a file's SHA-256.
 * @param {File} evidence
 * @returns {Promise<boolean>}
 */
async function needsOnlyDigest(evidence) {
  const head = await evidence.slice(0, 512).text();
  const encoded = /^\s*c2sp\.org\/tlog-proof@v1\s+extra ([A-Za-z0-9+/]{58})/.exec(head)?.[1];
  const leaf = atob(encoded ?? "");
  const [kind, algorithm] = [leaf.charCodeAt(1), leaf.charCodeAt(42)];
  return kind === 1 || kind === 4 || kind === 5 || (kind === 3 && algorithm === 8);
}

/** @param {File} file */
function confirm(file) {
  new Result("confirm-result").run("It was not confirmed.", async (result) => {
    const signatures = file.size <= SMALL ? await signaturesAlone(file) : null;
    if (!signatures && !(await consent("This is not just a signature, so all of it would be sent, with any text that it holds."))) {
      result.show("", "Nothing was sent.");
      return;
    }
    result.progress("Confirming…");
    const response = await post("v1/confirmations", new Blob([signatures ?? file]));
    /** @type {import("./api.js").Issued} */
    const { evidence, entries } = await response.json();
    const skipped = response.headers.has("Notary-Skipped") ? ["A signature of an unknown version was skipped."] : [];
    const count = entries.length === 1 ? "The signature" : `The ${entries.length} signatures`;
    result.show("good", `Confirmed. ${count} existed by ${inWords(entries[entries.length - 1].time)}.`,
      ...skipped.map((warning) => make("p", {}, warning)),
      make("p", {}, "Keep the confirmation with it: ", download(`${file.name}.confirmation.asc`, evidence)));
    showStatus();
  });
}

/**
 * The signatures in a file without any signed text, if they can be had so.
 * @param {File} file
 * @returns {Promise<string | File | null>}
 */
async function signaturesAlone(file) {
  const bytes = new DataView(await file.arrayBuffer());
  if (isSignaturePackets(bytes)) {
    return file;
  }
  // A line of signed text that looks like armor is escaped with a dash.
  const text = new TextDecoder().decode(bytes).replace(/^[\s>]*- .*$/gm, "");
  const blocks = text.match(/-----BEGIN PGP SIGNATURE-----[^]*?-----END PGP SIGNATURE-----/g) ?? [];
  const isAll = blocks.length === text.match(/-----BEGIN PGP (?!SIGNED MESSAGE)/g)?.length;
  return isAll ? blocks.join("\n") : null;
}

/**
 * Whether it is binary signature packets and nothing else (RFC 9580, section 4.2).
 * @param {DataView} bytes
 * @returns {boolean}
 */
function isSignaturePackets(bytes) {
  let at = 0;
  while (at + 6 <= bytes.byteLength) {
    const [header, first] = [bytes.getUint8(at), bytes.getUint8(at + 1)];
    if (header === 0x88 || (header === 0xc2 && first < 192)) {
      at += 2 + first;
    } else if (header === 0x89 || (header === 0xc2 && first < 224)) {
      at += 3 + bytes.getUint16(at + 1) - (header === 0xc2 ? 0xc000 - 192 : 0);
    } else {
      return false;
    }
  }
  return at > 0 && at === bytes.byteLength;
}
