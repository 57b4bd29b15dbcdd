// Building the page. Text only ever becomes text nodes.

/**
 * @template {Element} T
 * @param {string} id
 * @param {new () => T} type
 * @returns {T}
 */
export function find(id, type) {
  const found = document.getElementById(id);
  if (!(found instanceof type)) {
    throw new Error(`the page has no element ${id}`);
  }
  return found;
}

/**
 * @param {string} id
 * @returns {HTMLElement}
 */
export function byId(id) {
  return find(id, HTMLElement);
}

/**
 * @template {keyof HTMLElementTagNameMap} T
 * @param {T} tag
 * @param {Partial<HTMLElementTagNameMap[T]>} properties
 * @param {...(Node | string)} children
 * @returns {HTMLElementTagNameMap[T]}
 */
export function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/**
 * @param {string} time RFC 3339, in UTC
 * @returns {string}
 */
export function inWords(time) {
  const words = new Date(time).toLocaleString("en-GB", { dateStyle: "long", timeStyle: "medium", timeZone: "UTC" });
  return `${words} UTC`;
}

/**
 * A word for a POSIX shell.
 * @param {string} name
 * @returns {string}
 */
export function quoted(name) {
  const path = name.startsWith("-") ? `./${name}` : name;
  return /^[\w./-]+$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`;
}

/**
 * Downloads a file, and gives a link that does so again.
 * @param {string} name
 * @param {string | ArrayBuffer} content
 * @returns {HTMLAnchorElement}
 */
export function download(name, content) {
  const href = URL.createObjectURL(new Blob([content], { type: "application/octet-stream" }));
  const link = make("a", { href, download: name }, name);
  link.click();
  return link;
}

/** One job's place on the page: first its progress, then its outcome. */
export class Result {
  /**
   * @param {string} id where it goes
   * @param {boolean} [keep] whether earlier results stay
   */
  constructor(id, keep = false) {
    this.box = make("div", { className: "result", hidden: true });
    byId(id)[keep ? "prepend" : "replaceChildren"](this.box);
  }

  /**
   * @param {"" | "good" | "bad"} tone
   * @param {string} title
   * @param {...Node} details
   */
  show(tone, title, ...details) {
    Object.assign(this.box, { className: `result ${tone}`, hidden: false });
    this.box.replaceChildren(make("strong", {}, title), ...details);
  }

  /**
   * @param {string} title
   * @returns {(fraction: number) => void}
   */
  progress(title) {
    const bar = make("progress", { ariaLabel: title });
    this.show("", title, bar);
    return (fraction) => {
      bar.value = fraction;
    };
  }

  /**
   * Runs a job, and shows its failure.
   * @param {string} failure
   * @param {(result: Result) => Promise<void>} job
   */
  async run(failure, job) {
    try {
      await job(this);
    } catch (error) {
      this.show("bad", failure, make("p", {}, sentence(error instanceof Error ? error.message : String(error))));
    }
  }
}

/**
 * @param {string} clause
 * @returns {string}
 */
export function sentence(clause) {
  return `${clause.charAt(0).toUpperCase()}${clause.slice(1).replace(/\.$/, "")}.`;
}

/**
 * Calls `take` with the files that are chosen in a drop zone, or dropped on it.
 * @param {string} id its input
 * @param {(files: File[]) => void} take
 */
export function onFiles(id, take) {
  const input = find(id, HTMLInputElement);
  const zone = input.parentElement ?? input;
  input.addEventListener("change", () => {
    take([...(input.files ?? [])]);
    input.value = "";
  });
  zone.addEventListener("dragover", () => zone.classList.add("over"));
  zone.addEventListener("dragleave", () => zone.classList.remove("over"));
  zone.addEventListener("drop", (event) => {
    zone.classList.remove("over");
    take([...(event.dataTransfer?.files ?? [])]);
  });
}

/**
 * @param {string} id a form
 * @param {() => void} submit
 */
export function onSubmit(id, submit) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    submit();
  });
}

/**
 * Asks before a document or signed text leaves the device.
 * @param {string} why
 * @returns {Promise<boolean>}
 */
export function consent(why) {
  const dialog = find("consent", HTMLDialogElement);
  byId("consent-text").textContent = why;
  dialog.returnValue = "no";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true });
  });
}
