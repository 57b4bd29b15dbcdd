// Requests to the server that this page came from.

/**
 * @typedef {{fingerprint: string, algorithm: string, state: string, expires: ?string}} Key
 * @typedef {{time: string, state: string, error_bound_ms: ?number}} Clock
 * @typedef {{name: string, key: string, state: string, size: ?number, lag: number, time: ?string}} Witness
 * @typedef {{
 *   version: string, origin: string, fingerprint: string, public_url: string, access: string,
 *   ready: boolean, problem: ?string, keys: Key[], clock: Clock, log: {size: number},
 *   rfc3161?: {url: string, ready: boolean, problem: ?string}, witnesses?: Witness[],
 * }} Info
 * @typedef {{index: number, kind: string, time: string, subject: string, event?: {type: string}}} Entry
 * @typedef {{entries: Entry[], next: ?number}} Page
 * @typedef {{evidence: string, entries: {index: number, time: string}[]}} Issued
 */

/**
 * Fails with the server's own explanation.
 * @param {string} path
 * @param {RequestInit} [options]
 * @returns {Promise<Response>}
 */
export async function request(path, options = {}) {
  const response = await fetch(path, { ...options, headers: { Accept: "application/json", ...options.headers } })
    .catch(() => Promise.reject(new Error("the server cannot be reached")));
  if (response.status === 401) {
    document.dispatchEvent(new Event("unauthenticated"));
  }
  if (!response.ok) {
    const problem = await response.json().catch(() => ({}));
    throw new Error(problem.detail ?? `the server answered with status ${response.status}`);
  }
  return response;
}

/**
 * @param {string} path
 * @param {BodyInit} body
 * @returns {Promise<Response>}
 */
export function post(path, body) {
  return request(path, { method: "POST", body });
}

/** @returns {Promise<Info>} */
export async function info() {
  return (await request("v1/info")).json();
}

/**
 * An entry's receipt under a witnessed checkpoint, for which the server waits a while. Null if none came.
 * @param {number} index
 * @returns {Promise<?string>}
 */
export async function witnessedReceipt(index) {
  try {
    return (await (await request(`v1/entries/${index}/proof?witnessed=true&wait_ms=10000`)).json()).evidence ?? null;
  } catch {
    return null;
  }
}

/**
 * @param {Record<string, string>} query
 * @returns {Promise<Page>}
 */
export async function entries(query) {
  return (await request(`v1/entries?${new URLSearchParams(query)}`)).json();
}
