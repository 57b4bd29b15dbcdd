// Logging in to an authority that is for enrolled users.

import { post, request } from "./api.js";
import { Result, byId, find, onSubmit } from "./view.js";

/** @param {() => void} changed called after logging in or out */
export function startSession(changed) {
  document.addEventListener("unauthenticated", () => showUser(null, true));
  onSubmit("login-form", () => new Result("login-result").run("You are not logged in.", async () => {
    const field = find("credential", HTMLTextAreaElement);
    const credential = field.value.trim();
    await (credential.includes("-----BEGIN")
      ? post(".well-known/openpgp/login", new URLSearchParams({ s: credential }))
      : request("v1/session", { method: "POST", headers: { Authorization: `Bearer ${encodeURIComponent(credential)}` } }));
    field.value = "";
    changed();
  }));
  byId("logout").addEventListener("click", () => request("v1/session", { method: "DELETE" }).finally(changed));
}

/** @param {import("./api.js").Info} info */
export async function showSession({ access, public_url }) {
  byId("login-command").textContent = `pgp-notary login --server ${public_url} --key SECRET-KEY.asc --print`;
  showUser(await request("v1/session").then((response) => response.json(), () => null), access !== "open");
}

/**
 * @param {?{user: string, role: string}} session
 * @param {boolean} required
 */
function showUser(session, required) {
  byId("user").textContent = session ? `${session.user} (${session.role})` : "";
  byId("logout").hidden = !session;
  byId("tasks").hidden = required && !session;
  byId("login").hidden = !byId("tasks").hidden;
}
