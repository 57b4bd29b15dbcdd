// A file's SHA-256, computed off the page's thread.

const SCRIPT = new URL("hash-worker.js", import.meta.url).href;

/** @typedef {{createScriptURL: (url: string) => string}} Policy */
/** @type {{trustedTypes?: {createPolicy: (name: string, rules: Policy) => Policy}} & Window} */
const host = window;
const policy = host.trustedTypes?.createPolicy("worker", { createScriptURL: () => SCRIPT });

/**
 * @param {File} file
 * @param {(fraction: number) => void} progress
 * @returns {Promise<string>} such as `sha256:<hex>`
 */
export function digestOf(file, progress) {
  const worker = new Worker(policy?.createScriptURL(SCRIPT) ?? SCRIPT, { type: "module" });
  /** @type {Promise<string>} */
  const done = new Promise((resolve, reject) => {
    const fail = () => reject(new Error(`the file ${file.name} cannot be read; is it a folder?`));
    worker.onerror = fail;
    worker.onmessage = (/** @type {MessageEvent<number | string | null>} */ { data }) => {
      if (typeof data === "number") {
        progress(data);
      } else if (data) {
        resolve(`sha256:${data}`);
      } else {
        fail();
      }
    };
    worker.postMessage(file);
  });
  return done.finally(() => worker.terminate());
}
