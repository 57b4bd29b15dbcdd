// Stamping files, and confirming signatures.

import { post, witnessedReceipt } from "./api.js";
import { digestOf } from "./hash.js";
import { showStatus } from "./status.js";
import { tokenFor } from "./token.js";
import { Result, consent, download, find, inWords, make, onFiles, onSubmit, sentence } from "./view.js";

/** Larger files are not looked into here. */
const SMALL = 4 << 20;

/**
 * Files that are chosen together ask for their witnessed receipts in turn, and share one wait in vain.
 * @typedef {{turn: Promise<void>, hasFailed: boolean}} Round
 */

export function startEvidence() {
  onFiles("stamp-file", async (files) => {
    const round = { turn: Promise.resolve(), hasFailed: false };
    for (const file of files) {
      await new Result("stamp-result", true).run(`${file.name} was not stamped.`, (result) => stamp(file, result, round));
    }
  });
  onFiles("confirm-file", ([file]) => file && confirm(file));
  onSubmit("confirm-form", () => confirm(new File([find("confirm-text", HTMLTextAreaElement).value], "signature.asc")));
}

/**
 * @param {File} file
 * @param {Result} result
 * @param {Round} round
 */
async function stamp(file, result, round) {
  const digest = await digestOf(file, result.progress(`Reading ${file.name} on this device…`));
  const response = await post("v1/receipts", JSON.stringify({ digest }));
  /** @type {import("./api.js").Issued} */
  const plain = await response.json();
  if (!response.headers.has("Pgp-Notary-Witnessed")) {
    handOut(file, digest, plain, result);
    return;
  }
  result.progress(`${file.name} is logged. Waiting for the witnesses…`);
  // The next file does not wait for them.
  round.turn = round.turn.then(async () => {
    const { index } = plain.entries[0];
    const evidence = round.hasFailed ? null : await witnessedReceipt(index);
    round.hasFailed = evidence === null;
    const remark = evidence === null
      ? make("p", { className: "alarm" }, "No witnessed receipt came in time, so this is a plain receipt. ",
        `It is good, and you can get the witnessed one later: look up entry ${index} in the log.`)
      : make("p", {}, "Witnesses have cosigned it.");
    handOut(file, digest, { ...plain, evidence: evidence ?? plain.evidence }, result, remark);
  });
}

/**
 * @param {File} file
 * @param {string} digest
 * @param {import("./api.js").Issued} issued
 * @param {Result} result
 * @param {...Node} remarks
 */
function handOut(file, digest, { evidence, entries }, result, ...remarks) {
  result.show("good", `${file.name} is stamped.`,
    make("p", {}, `It is entry ${entries[0].index} of the log, from ${inWords(entries[0].time)}.`),
    ...remarks,
    make("p", {}, "Keep its receipt with it: ", download(`${file.name}.tlog-proof`, evidence)));
  // The next file does not wait for the status.
  showStatus().then((now) => now?.rfc3161?.ready && result.box.append(tokenOffer(file.name, digest)));
}

/**
 * A token is an entry of its own, so it is made only for someone who asks.
 * @param {string} name
 * @param {string} digest
 * @returns {HTMLElement}
 */
function tokenOffer(name, digest) {
  const button = make("button", { className: "link", ariaLabel: `Get an RFC 3161 token for ${name}` }, "Get an RFC 3161 token");
  const outcome = make("p", { hidden: true });
  const offer = make("p", {}, button, " too, for someone who checks with OpenSSL or other standard timestamp software.");
  button.onclick = async () => {
    button.disabled = true;
    try {
      const link = download(`${name}.tsr`, await tokenFor(digest));
      const root = make("a", { href: "v1/rfc3161/root", download: "root.pem" }, "root certificate");
      offer.replaceChildren("Keep its token with it too: ", link, ". Whoever checks that needs this authority’s ", root, ".");
      outcome.hidden = true;
      link.focus();
    } catch (error) {
      const textContent = `There is no token. ${sentence(error instanceof Error ? error.message : String(error))}`;
      Object.assign(outcome, { hidden: false, className: "alarm", textContent });
      button.disabled = false;
    }
  };
  return make("div", {}, offer, outcome);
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
