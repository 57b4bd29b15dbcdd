// Browsing and searching the log.

import { entries, info, request, witnessedReceipt } from "./api.js";
import { digestOf } from "./hash.js";
import { Result, byId, download, find, make, onFiles, onSubmit } from "./view.js";

const PAGE = 12;

/** Counts the listings, so that a slow one does not land in a later one. */
let listing = 0;

export function startLog() {
  onSubmit("log-form", showLog);
  onFiles("log-file", ([file]) => file && new Result("log-result").run("It could not be looked up.", async (result) => {
    find("log-query", HTMLInputElement).value = await digestOf(file, result.progress(`Reading ${file.name} on this device…`));
    showLog();
  }));
}

/** A search lists the oldest first, since the earliest entry is the one that counts. */
export function showLog() {
  const text = find("log-query", HTMLInputElement).value.trim();
  const kind = find("log-kind", HTMLSelectElement).value;
  byId("log-rows").replaceChildren();
  list(async () => {
    if (/^\d{1,15}$/.test(text)) {
      return { found: [await (await request(`v1/entries/${text}`)).json()] };
    }
    const digest = text.includes(":") ? text : `sha${text.length * 4}:${text}`;
    return text || kind ? search({ ...(text && { digest }), ...(kind && { kind }) }) : before((await info()).log.size);
  });
}

/** @typedef {{found: import("./api.js").Entry[], more?: () => Promise<Listing>}} Listing */

/**
 * @param {Record<string, string>} query
 * @returns {Promise<Listing>}
 */
async function search(query) {
  const { entries: found, next } = await entries({ ...query, limit: `${PAGE}` });
  return { found, more: next === null ? undefined : () => search({ ...query, after: `${next}` }) };
}

/**
 * @param {number} end
 * @returns {Promise<Listing>}
 */
async function before(end) {
  const start = Math.max(end - PAGE, 0);
  const page = await entries({ limit: `${end - start}`, ...(start > 0 && { after: `${start - 1}` }) });
  return { found: page.entries.reverse(), more: start > 0 ? () => before(start) : undefined };
}

/** @param {() => Promise<Listing>} load */
function list(load) {
  const own = ++listing;
  const button = byId("log-more");
  button.hidden = true;
  new Result("log-result").run("The log could not be read.", async (result) => {
    const { found, more } = await load();
    if (own !== listing) {
      return;
    }
    byId("log-rows").append(...found.map(row));
    Object.assign(button, { hidden: !more, onclick: () => more && list(more) });
    if (found.length === 0) {
      result.show("", "No entry matches.");
    }
  });
}

/**
 * @param {number} index
 * @param {Result} result
 */
async function handOut(index, result) {
  const name = `entry-${index}.tlog-proof`;
  const plain = async () => (await (await request(`v1/entries/${index}/proof`)).json()).evidence;
  if (!(await info()).witnesses) {
    download(name, await plain());
    return;
  }
  result.progress("Waiting for the witnesses…");
  const witnessed = await witnessedReceipt(index);
  const link = download(name, witnessed ?? await plain());
  if (witnessed === null) {
    result.show("", "This is a plain receipt.",
      make("p", {}, "No witnessed one came in time. ", link, " is good, and you can ask again later."));
    return;
  }
  const onclick = () => result.run("There is no receipt now.", async () => {
    download(`entry-${index}-plain.tlog-proof`, await plain());
  });
  // An entry from before the witnesses was first sealed long before they saw it.
  result.show("good", "This is a witnessed receipt.", make("p", {}, link),
    make("p", {}, make("button", { className: "link", onclick }, "Get the plain one too"), ": its seal can be earlier."));
}

/**
 * @param {import("./api.js").Entry} entry
 * @returns {HTMLTableRowElement}
 */
function row({ index, time, kind, subject, event }) {
  const onclick = () => new Result("log-result").run("There is no receipt now.", (result) => handOut(index, result));
  return make("tr", {},
    make("td", {}, `${index}`),
    make("td", {}, time.slice(0, 19).replace("T", " ")),
    make("td", {}, kind),
    make("td", { className: "wide" }, event?.type ?? make("code", { title: subject }, `${subject.slice(0, 12)}…`)),
    make("td", {}, make("button", { className: "link", ariaLabel: `Receipt for entry ${index}`, onclick }, "Receipt")));
}
