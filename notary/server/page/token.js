// RFC 3161 tokens. They are read only as far as the page must: the server judges them.

import { request } from "./api.js";

const SEQUENCE = 0x30;
/** The contents of the object identifier, in hex. */
const SHA256 = "608648016503040201";
/** No token is nearly as large. */
const LARGEST = 1 << 20;
const ROOT_NAME = / root ([0-9A-F]{8})/;

/** @typedef {{tag: number, content: Uint8Array}} Value */
/** @typedef {{algorithm: string, digest: string}} Imprint in hex */

/**
 * Gets a token, as the reply that holds it. A rejection comes with status 200 too, and fails here.
 * @param {string} digest such as `sha256:<hex>`
 * @returns {Promise<ArrayBuffer>}
 */
export async function tokenFor(digest) {
  const digits = digest.replace("sha256:", "");
  const octets = (digits.match(/../g) ?? []).map((pair) => parseInt(pair, 16));
  const response = await request("api/v1/timestamp", {
    method: "POST",
    headers: { "Content-Type": "application/json", Accept: "application/timestamp-reply" },
    body: JSON.stringify({ artifactHash: btoa(String.fromCharCode(...octets)), hashAlgorithm: "sha256", certificates: true }),
  });
  const reply = await response.arrayBuffer();
  // RFC 3161, section 2.4.2.
  const [statusInfo, token] = parts(values(new Uint8Array(reply))[0]);
  const [status, texts] = parts(statusInfo);
  if (status && hex(status) !== "00") {
    const reasons = texts?.tag === SEQUENCE ? parts(texts).map(({ content }) => new TextDecoder().decode(content)) : [];
    throw new Error(`the server refused: ${reasons.join("; ") || "it gave no reason"}`);
  }
  const imprint = imprintIn(token);
  if (!status || imprint?.algorithm !== SHA256 || imprint.digest !== digits) {
    throw new Error("the server’s reply is no token for this file");
  }
  return reply;
}

/**
 * @param {File} evidence
 * @returns {Promise<boolean>}
 */
export async function isToken(evidence) {
  return (await imprintOf(evidence)) !== null;
}

/**
 * @param {File} evidence
 * @returns {Promise<boolean>}
 */
export async function isTokenForSha256(evidence) {
  return (await imprintOf(evidence))?.algorithm === SHA256;
}

/**
 * The digits that end the name of a root that pgp-notary made, if the token has such a name.
 * @param {File} token
 * @returns {Promise<string | undefined>}
 */
export async function rootIdOf(token) {
  return ROOT_NAME.exec(await token.slice(0, LARGEST).text())?.[1];
}

/**
 * Those of the root that this authority uses now, if it has one.
 * @returns {Promise<string | undefined>}
 */
export async function currentRootId() {
  const pem = await request("v1/rfc3161/root").then((response) => response.text(), () => "");
  return ROOT_NAME.exec(atob(pem.replace(/-----[A-Z ]+-----/g, "")))?.[1];
}

/**
 * @param {File} evidence a bare token, or a reply
 * @returns {Promise<?Imprint>}
 */
async function imprintOf(evidence) {
  const [outer] = values(new Uint8Array(await evidence.slice(0, LARGEST).arrayBuffer()));
  return outer?.tag === SEQUENCE ? imprintIn(outer) ?? imprintIn(parts(outer)[1]) : null;
}

/**
 * RFC 5652, section 5, and RFC 3161, section 2.4.2.
 * @param {Value | undefined} token
 * @returns {?Imprint}
 */
function imprintIn(token) {
  const [signedData] = parts(parts(token)[1]);
  const encapsulated = parts(signedData)[2];
  const [octetString] = parts(parts(encapsulated)[1]);
  const [info] = parts(octetString);
  const [algorithm, digest] = parts(parts(info)[2]);
  const [identifier] = parts(algorithm);
  return identifier && digest ? { algorithm: hex(identifier), digest: hex(digest) } : null;
}

/**
 * @param {Value | undefined} value
 * @returns {Value[]}
 */
function parts(value) {
  return value ? values(value.content) : [];
}

/**
 * The DER values that follow each other in `bytes`, up to the first that is not whole.
 * @param {Uint8Array} bytes
 * @returns {Value[]}
 */
function values(bytes) {
  const found = [];
  let at = 0;
  while (at + 2 <= bytes.length) {
    const [tag, first] = [bytes[at], bytes[at + 1]];
    const isLong = first >= 0x80;
    const start = at + 2 + (isLong ? first - 0x80 : 0);
    const length = isLong ? bytes.subarray(at + 2, start).reduce((sum, octet) => sum * 256 + octet, 0) : first;
    at = start + length;
    if (at <= bytes.length) {
      found.push({ tag, content: bytes.subarray(start, at) });
    }
  }
  return found;
}

/**
 * @param {Value} value
 * @returns {string}
 */
function hex({ content }) {
  return Array.from(content, (octet) => octet.toString(16).padStart(2, "0")).join("");
}
