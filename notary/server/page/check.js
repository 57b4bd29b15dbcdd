// Checking a file's evidence. Only the file that the person chose is ever judged.

import { post } from "./api.js";
import { digestOf } from "./hash.js";
import { currentRootId, isToken, isTokenForSha256, rootIdOf } from "./token.js";
import { Result, byId, consent, find, inWords, make, onFiles, onSubmit, quoted, sentence } from "./view.js";

/**
 * @typedef {{
 *   valid: boolean, source?: string, claimed_time?: string, time?: string, reason?: string,
 *   user_id?: string, certificate?: string,
 * }} Outcome
 * @typedef {{
 *   valid: boolean, time: ?string, covers: ?string, signed?: string, signed_by: ?string, reason?: string,
 *   results: Outcome[], notes?: string[],
 * }} Verdict
 * @typedef {{file: File, evidence: File[], signers: File[], subject: string}} Question
 * @typedef {{option: string, name: string, words: string, href?: string}} Needed a file for the command
 */

const EVIDENCE_NAME = /\.(tlog-proof|tsr|tst|asc|sig|gpg|pgp)$/i;
const AUTHORITY = { option: "--cert", name: "authority.asc", words: "certificate" };
const OTHER_ROOT = { option: "--cert", name: "root.pem", words: "root certificate of the token’s authority" };

/** @type {{file?: File, evidence: File[], signers: File[]}} */
let chosen = { evidence: [], signers: [] };

export function startCheck() {
  onFiles("check-file", takeFiles);
  onFiles("check-evidence", (evidence) => evidence.length > 0 && choose({ evidence }));
  onFiles("check-signer", (signers) => signers.length > 0 && choose({ signers }));
  byId("check-subject").addEventListener("change", () => choose({}));
  onSubmit("check-form", start);
  byId("check-form").addEventListener("reset", () => choose({ file: undefined, evidence: [], signers: [] }));
}

/**
 * Takes the file, or the file together with its evidence where their names tell them apart.
 * @param {File[]} files
 */
function takeFiles(files) {
  if (files.length <= 1) {
    if (files.length === 1) {
      choose({ file: files[0] });
    }
    return;
  }
  const documents = files.filter(({ name }) => !EVIDENCE_NAME.test(name));
  // Evidence alone never displaces the file: a good confirmation would then pass for the file's own.
  if (documents.length === 0 && chosen.file) {
    choose({ evidence: files });
    return;
  }
  const stems = files.filter(({ name }) => files.every((other) => other.name.startsWith(name)));
  const [file, ...rivals] = documents.length > 0 ? documents : stems;
  if (file && rivals.length === 0) {
    choose({ file, evidence: files.filter((other) => other !== file) });
    return;
  }
  choose({ file: undefined, evidence: [] });
  new Result("check-result").show("", "Which of these is the file?",
    make("p", {}, "Give the file by itself, and then its evidence."));
}

/** @param {Partial<typeof chosen>} change */
function choose(change) {
  chosen = { ...chosen, ...change };
  byId("check-file-name").textContent = chosen.file?.name ?? "Drop it here, or choose it";
  byId("check-evidence-name").textContent = names(chosen.evidence) || "One or more .tlog-proof, .tsr, .asc or .sig files";
  byId("check-signer-name").textContent = names(chosen.signers) || "To check who signed the file, too";
  // A verdict must not outlast the choice that it is about.
  byId("check-result").replaceChildren();
  if (chosen.file && chosen.evidence.length > 0) {
    start();
  }
}

function start() {
  const { file, evidence, signers } = chosen;
  const result = new Result("check-result");
  if (!file) {
    result.show("", "Give the file first.");
    return;
  }
  const subject = find("check-subject", HTMLInputElement).checked ? "signatures" : "";
  result.run("It could not be checked.", () => check({ file, evidence, signers, subject }, result));
}

/**
 * @param {Question} question
 * @param {Result} result
 */
async function check(question, result) {
  const { file, evidence, signers, subject } = question;
  const needed = await neededFor(question);
  const command = make("pre", { tabIndex: 0 }, commandFor(question, needed));
  const links = needed.map(({ name, words, href }) => (href ? make("a", { href, download: name }, words) : words));
  const advice = ["download the ", ...links.flatMap((link) => [" and the ", link]).slice(1), " and run:"];
  const form = new FormData();
  evidence.forEach((piece) => form.append("evidence", piece));
  signers.forEach((signer) => form.append("signer", signer));
  if (subject) {
    form.append("subject", subject);
  }
  const others = names([...evidence, ...signers]);
  if (await needsOnlyDigest(question)) {
    form.append("digest", await digestOf(file, result.progress(`Reading ${file.name} on this device…`)));
  } else if (await consent(`To check this kind of evidence, the server has to read ${file.name} itself${others && `, and ${others}`}.`)) {
    result.progress(`Sending ${file.name}…`);
    form.append("document", file);
  } else {
    result.show("", "Nothing was sent.", make("p", {}, "To check it on your own machine, ", ...advice), command);
    return;
  }

  /** @type {Verdict} */
  const verdict = await (await post("v1/verify", form)).json();
  const failure = verdict.results.find((outcome) => !outcome.valid);
  const [title, ...details] = verdict.valid
    ? findings(verdict, file.name)
    : [`Not valid. This evidence does not prove when ${file.name} existed.`, failure?.reason ?? "", verdict.reason ?? ""];
  const lines = [...details, ...(verdict.notes ?? [])].filter((line) => line);
  result.show(verdict.valid ? "good" : "bad", verdict.valid ? `Valid. ${title}` : title,
    ...lines.map((line) => make("p", {}, sentence(line))),
    make("p", {}, "The server judged this. To check it yourself, offline, ", ...advice), command);
}

/**
 * What a valid verdict proves, in sentences.
 * @param {Verdict} verdict
 * @param {string} name
 * @returns {string[]}
 */
function findings(verdict, name) {
  const sentences = [];
  // A signature inside the file covers its message, and not the headers or text around that.
  const isWhole = verdict.signed === "file";
  const authors = verdict.results.filter(({ valid, claimed_time }) => valid && claimed_time)
    .filter(({ source }) => (source !== undefined) === isWhole);
  const author = authors.find(({ time }) => (time ?? null) === verdict.signed_by);
  if (author) {
    const isAlone = authors.every(({ certificate }) => certificate === author.certificate);
    const what = isWhole ? name : `${isAlone ? "The" : "A"} message in ${name}`;
    const when = verdict.signed_by ? `The signature existed by ${inWords(verdict.signed_by)}` : "Nothing proves when";
    sentences.push(`${what} is signed by ${author.user_id ?? "a key with no name"}. ${when}.`,
      `The author’s fingerprint is ${author.certificate}.`);
  }
  if (verdict.time && verdict.covers === "file") {
    sentences.push(`${name} existed by ${inWords(verdict.time)}.`);
  } else if (verdict.time) {
    sentences.push(`The signatures in ${name} existed by ${inWords(verdict.time)}.`,
      "That time says nothing of any file or text that they stand beside.");
  }
  return sentences;
}

/**
 * What the command must be told to trust, and the CRLs without which it would take a revoked key's token.
 * @param {Question} question
 * @returns {Promise<Needed[]>}
 */
async function neededFor({ evidence }) {
  const all = await Promise.all(evidence.map(async (piece) => {
    if (!(await isToken(piece))) {
      return [AUTHORITY];
    }
    const id = await rootIdOf(piece);
    if (id === undefined) {
      return [OTHER_ROOT];
    }
    // An earlier root's key may be stolen, so only the reader can say whether to trust it.
    const root = id === (await currentRootId())
      ? { words: "root certificate", href: "v1/rfc3161/root" }
      : { words: `root certificate ${id} from a source that you trust, as this authority does not use it,` };
    return [
      { option: "--cert", name: `root-${id}.pem`, ...root },
      { option: "--crl", name: `root-${id}.crl`, words: "revocation list", href: `v1/rfc3161/crl?root=${id}` },
    ];
  }));
  return [...new Map(all.flat().map((needed) => [needed.name, needed])).values()];
}

/**
 * @param {Question} question
 * @param {Needed[]} needed
 * @returns {string}
 */
function commandFor({ file, evidence, signers, subject }, needed) {
  return [
    `pgp-notary verify ${quoted(file.name)}`,
    ...evidence.map(({ name }) => `--evidence ${quoted(name)}`),
    ...signers.map(({ name }) => `--signer ${quoted(name)}`),
    ...(subject ? [`--subject ${subject}`] : []),
    ...needed.map(({ option, name }) => `${option} ${name}`),
  ].join(" ");
}

/**
 * Whether only the file's time is asked for, from receipts and tokens about its SHA-256.
 * @param {Question} question
 * @returns {Promise<boolean>}
 */
async function needsOnlyDigest({ evidence, signers, subject }) {
  const fits = await Promise.all(evidence.map(async (piece) => (await isReceiptForSha256(piece)) || isTokenForSha256(piece)));
  return signers.length === 0 && !subject && fits.length > 0 && !fits.includes(false);
}

/**
 * @param {File} evidence
 * @returns {Promise<boolean>}
 */
async function isReceiptForSha256(evidence) {
  const head = await evidence.slice(0, 512).text();
  const encoded = /^\s*c2sp\.org\/tlog-proof@v1\s+extra ([A-Za-z0-9+/]{58})/.exec(head)?.[1];
  const leaf = atob(encoded ?? "");
  const [kind, algorithm] = [leaf.charCodeAt(1), leaf.charCodeAt(42)];
  return kind === 1 || kind === 4 || kind === 5 || (kind === 3 && algorithm === 8);
}

/**
 * @param {File[]} files
 * @returns {string}
 */
function names(files) {
  return files.map(({ name }) => name).join(", ");
}
