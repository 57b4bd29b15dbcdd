// The authority's fingerprint, clock, keys and activity.

import { entries, info } from "./api.js";
import { byId, find, inWords, make, sentence } from "./view.js";

const HOUR = 3_600_000;
const HOURS = 24;

/** The first index at or after each past hour, which never changes. @type {Map<number, number>} */
const firstAt = new Map();

/** @returns {Promise<import("./api.js").Info | undefined>} */
export async function showStatus() {
  const now = await info().catch(() => undefined);
  const readiness = now?.ready ? "Ready" : now ? "Not ready" : "Unreachable";
  Object.assign(byId("readiness"), { textContent: readiness, className: now?.ready ? "pill" : "pill bad" });
  if (!now) {
    return undefined;
  }
  document.title = `${now.origin}: timestamping authority`;
  byId("origin").textContent = now.origin;
  byId("version").textContent = `pgp-notary ${now.version}`;
  byId("fingerprint").textContent = now.fingerprint.replace(/.{4}(?!$)/g, "$& ");
  byId("size").textContent = count(now.log.size);
  Object.assign(byId("problem"), { hidden: now.ready, textContent: sentence(now.problem ?? "") });
  byId("clock").replaceChildren(make("span", {}, inWords(now.clock.time)), make("span", {}, clockState(now.clock)));
  byId("keys").replaceChildren(...now.keys.toReversed().map(({ fingerprint, algorithm, state, expires }) => {
    const until = state === "active" && expires ? ` until ${expires.slice(0, 10)}` : "";
    return make("span", { title: fingerprint }, `${algorithm}, ${state}${until}`);
  }));
  showTokens(now);
  showWitnesses(now);
  if (!byId("tasks").hidden) {
    byId("activity").hidden = await showActivity(now).then(() => false, () => true);
  }
  return now;
}

/** @param {import("./api.js").Info} now */
function showTokens({ rfc3161 }) {
  byId("tokens-title").hidden = !rfc3161;
  byId("tokens").hidden = !rfc3161;
  if (rfc3161) {
    const use = "For signed code, PDFs and other software that asks for a timestamp server:";
    byId("tokens-state").textContent = rfc3161.ready ? use : sentence(`not ready: ${rfc3161.problem}`);
    // A narrow column breaks the address before its route.
    const route = rfc3161.url.lastIndexOf("/v1/");
    byId("tokens-url").replaceChildren(rfc3161.url.slice(0, route), make("wbr", {}), rfc3161.url.slice(route));
  }
}

/** @param {import("./api.js").Info} now */
function showWitnesses({ witnesses = [] }) {
  byId("witnesses-title").hidden = witnesses.length === 0;
  byId("witnesses").hidden = witnesses.length === 0;
  byId("witnesses").replaceChildren(...witnesses.map((witness) => {
    const title = witness.time ? `Last cosigned on ${inWords(witness.time)}` : "It has cosigned nothing yet";
    const className = ["ok", "behind"].includes(witness.state) ? "" : "alarm";
    return make("span", { title, className }, make("bdi", {}, witness.name), `: ${witnessState(witness)}`);
  }));
}

/**
 * @param {import("./api.js").Witness} witness
 * @returns {string}
 */
function witnessState({ state, lag }) {
  const place = lag === 0 ? "up to date" : `${count(lag)} behind`;
  if (state === "alarm") {
    return `alarm, it knows a larger or another log; ${place}`;
  }
  return state === "failing" ? `failing, ${place}` : place;
}

/**
 * @param {import("./api.js").Clock} clock
 * @returns {string}
 */
function clockState({ state, error_bound_ms }) {
  if (state === "synchronised") {
    return `Synchronised to within ${error_bound_ms} ms`;
  }
  return state === "fault" ? "In doubt, so nothing is signed" : "Not synchronised: it may be off";
}

/**
 * @param {number} number
 * @returns {string}
 */
function count(number) {
  return `${number.toLocaleString("en")} ${number === 1 ? "entry" : "entries"}`;
}

/**
 * Entries are in the order of time, so an hour's count is the difference of two indexes.
 * @param {import("./api.js").Info} now
 */
async function showActivity(now) {
  const thisHour = Math.floor(Date.parse(now.clock.time) / HOUR);
  const starts = await Promise.all(Array.from({ length: HOURS }, async (_, at) => {
    const hour = thisHour - HOURS + 1 + at;
    if (!firstAt.has(hour)) {
      const page = await entries({ since: new Date(hour * HOUR).toISOString(), limit: "1" });
      firstAt.set(hour, page.entries[0]?.index ?? now.log.size);
    }
    return firstAt.get(hour) ?? 0;
  }));
  const counts = starts.map((start, at) => Math.max((starts[at + 1] ?? now.log.size) - start, 0));
  const chart = find("chart", SVGSVGElement);
  chart.replaceChildren(...counts.map((number, at) => {
    const height = 2 + (54 * number) / Math.max(...counts, 1);
    const bar = document.createElementNS(chart.namespaceURI, "rect");
    const shape = { x: at * 10, y: 56 - height, width: 8, height, rx: 1, class: number ? "" : "empty" };
    Object.entries(shape).forEach(([name, value]) => bar.setAttribute(name, `${value}`));
    return bar;
  }));
  byId("chart-caption").textContent = `${count(now.log.size - starts[0])} in the last 24 hours`;
}
