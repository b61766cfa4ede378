// The parts that pages are built from. A string only ever becomes a text node.

/** @typedef {Node | string | number | null | undefined | false | Content[]} Content */

const MAX_JSON_LINE_LENGTH = 60;

/**
 * Creates an element. The tag may carry classes, as in `p.quiet`.
 * @type {(tag: string, properties?: object, ...content: Content[]) => HTMLElement}
 */
export function el(tag, properties = {}, ...content) {
  const [name, ...classes] = tag.split(".");
  const element = Object.assign(document.createElement(name), properties);
  element.classList.add(...classes);
  element.append(...toNodes(content));
  return element;
}

/**
 * Replaces an element's content. The focus stays on the control of the same name, and a list stays
 * where it was scrolled to.
 * @type {(parent: Element, ...content: Content[]) => void}
 */
export function fill(parent, ...content) {
  const focusedName = parent.contains(document.activeElement) && document.activeElement.name;
  const scrollTop = parent.querySelector("ol")?.scrollTop;

  parent.replaceChildren(...toNodes(content));

  if (scrollTop) parent.querySelector("ol")?.scrollTo(0, scrollTop);
  if (focusedName) {
    parent.querySelector(`[name="${CSS.escape(focusedName)}"]`)?.focus({ preventScroll: true });
  }
}

/** @type {(title: string, subtitle: string, ...controls: Content[]) => HTMLElement} */
export function heading(title, subtitle, ...controls) {
  const text = el("div", {}, el("h1", {}, title), el("p.quiet", {}, subtitle));
  return el("div.row.spread", {}, text, controls);
}

/** @type {(title: Content, ...content: Content[]) => HTMLElement} */
export function card(title, ...content) {
  return el("section.card", {}, el("h2.row", {}, title), content);
}

/** @type {(text: Content, tone?: string) => HTMLElement} */
export function badge(text, tone = "quiet") {
  return el(`span.badge.${tone}`, {}, text);
}

/** @type {(name: string, value: number | string, note: Content, isBad?: boolean) => HTMLElement} */
export function figure(name, value, note, isBad = false) {
  return el("div.card", {}, [
    el("h3", {}, name),
    el(isBad ? "strong.bad" : "strong", {}, value.toLocaleString()),
    el("span.quiet", {}, note),
  ]);
}

/** @type {(text: Content) => HTMLElement} */
export function code(text) {
  return el("code", {}, text);
}

/** @type {(text: Content, tone?: string) => HTMLElement} */
export function notice(text, tone = "bad") {
  return el(`div.notice.${tone}`, { role: tone === "bad" ? "alert" : "note" }, text);
}

/** @type {(title: string, advice: Content) => HTMLElement} */
export function emptyState(title, advice) {
  return el("p.empty", {}, el("strong", {}, title), advice);
}

/** @type {(value: any) => HTMLElement} */
export function jsonBlock(value) {
  return el("pre.body", { tabIndex: 0 }, formatJson(value));
}

/**
 * Lists names with their values, and leaves out those that have none.
 * @type {(pairs: Record<string, Content>) => HTMLElement}
 */
export function definitionList(pairs) {
  const items = Object.entries(pairs).map(
    ([name, value]) => value && [el("dt", {}, name), el("dd", {}, value)],
  );
  return el("dl", {}, items);
}

/** @type {(headings: string[], rows: Content[][]) => HTMLElement} */
export function table(headings, rows) {
  function cell(content, column) {
    const element = el("td", {}, content);
    // On a narrow screen, the style sheet shows the heading beside each cell.
    element.dataset.heading = headings[column];
    return element;
  }

  const headCells = headings.map((text) => el("th", { scope: "col" }, text));
  const bodyRows = rows.map((cells) => el("tr", {}, cells.map(cell)));
  const head = el("thead", {}, el("tr", {}, headCells));
  return el("div.scroll", {}, el("table", {}, head, el("tbody", {}, bodyRows)));
}

/** @type {(label: string, name: string, properties?: object, tag?: string) => HTMLElement} */
export function field(label, name, properties = {}, tag = "input") {
  const control = el(tag, { name, spellcheck: false, autocomplete: "off", ...properties });
  return el("label.grow", {}, el("span", {}, label), control);
}

/** @type {(label: string, name: string) => HTMLElement} */
export function checkbox(label, name) {
  return el("label.checkbox", {}, el("input", { type: "checkbox", name, value: "true" }), label);
}

/**
 * A labelled drop-down list. An option is a string, or a pair of a value and its text.
 * @type {(label: string, name: string, options: (string | string[])[]) => HTMLElement}
 */
export function select(label, name, options) {
  const elements = options.map((option) => {
    const [value, text] = Array.isArray(option) ? option : [option, option];
    return el("option", { value }, text);
  });
  const control = el("select", { name, ariaLabel: label }, elements);
  return el("label", {}, el("span", {}, label), control);
}

/** @type {(label: string, onclick: Function, style?: string, name?: string) => HTMLElement} */
export function button(label, onclick, style = "", name = label) {
  return el(style ? `button.${style}` : "button", { type: "button", name, onclick }, label);
}

/** @type {(text: Content, page: string, parameters: Record<string, string>) => HTMLElement} */
export function pageLink(text, page, parameters) {
  return el("a", { href: `#${page}?${new URLSearchParams(parameters)}` }, text);
}

/** @type {(label: string) => HTMLElement} */
export function submitButton(label) {
  return el("button.primary", { type: "submit" }, label);
}

/**
 * A form that passes its values to `submit`, once at a time, and shows a failure in `errors`.
 * @type {(tag: string, errors: Element, submit: Function, ...content: Content[]) => HTMLElement}
 */
export function form(tag, errors, submit, ...content) {
  const element = el(tag, {}, content);
  element.onsubmit = async (event) => {
    event.preventDefault();
    const trigger = element.querySelector("[type=submit]");
    if (trigger.ariaBusy) return;

    trigger.ariaBusy = "true";
    const values = Object.fromEntries(new FormData(element));
    await showingErrors(errors, () => submit(values));
    trigger.ariaBusy = null;
  };
  return element;
}

/**
 * Runs a job, and shows its failure in `container`.
 * @type {(container: Element, job: () => any) => Promise<void>}
 */
export async function showingErrors(container, job) {
  try {
    await job();
  } catch (error) {
    fill(container, notice(error.message));
  }
}

/**
 * Shows a text beside a button that copies it.
 * @type {(text: string, name: string) => HTMLElement}
 */
export function copyable(text, name) {
  const shown = code(text);

  async function copy({ target }) {
    getSelection().selectAllChildren(shown);
    try {
      await navigator.clipboard.writeText(text);
      target.textContent = "Copied";
    } catch {
      target.textContent = "Press Ctrl+C";
    }
  }

  return el("div.row", {}, el("pre.grow", {}, shown), button("Copy", copy, "", name));
}

// Flattens content, and drops what a condition such as `isNew && badge("new")` left empty.
function toNodes(content) {
  return content.flat(Infinity).filter((node) => node || node === 0);
}

// Indents JSON, but keeps an array or an object on one line if it fits.
function formatJson(value, indent = "") {
  if (value === null || typeof value !== "object") return JSON.stringify(value);

  const isArray = Array.isArray(value);
  const [open, close] = isArray ? ["[", "]"] : ["{", "}"];
  const innerIndent = `${indent}  `;
  const members = Object.entries(value).map(([key, member]) => {
    const text = formatJson(member, innerIndent);
    return isArray ? text : `${JSON.stringify(key)}: ${text}`;
  });

  const oneLine = open + members.join(", ") + close;
  if (!members.length || indent.length + oneLine.length <= MAX_JSON_LINE_LENGTH) return oneLine;

  const lines = members.map((member) => innerIndent + member);
  return `${open}\n${lines.join(",\n")}\n${indent}${close}`;
}
