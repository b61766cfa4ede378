// What a write did, or what a preview says that it would do.

import { badge, code, el, figure, table } from "./dom.js";

const MAX_SHOWN_VALUES = 20;
const STATES = {
  done: ["done", "good"],
  unchanged: ["no change", "quiet"],
  partial: ["in part", "warn"],
  refused: ["failed", "bad"],
  uncertain: ["uncertain", "bad"],
  preview: ["preview", "planned"],
};
const OUTCOMES = {
  create: ["Create", "new accounts", "good"],
  adopt: ["Adopt", "existing accounts", "planned"],
  update: ["Update", "with a difference", "planned"],
  unchanged: ["Unchanged", "with no difference", "quiet"],
  refuse: ["Refuse", "would get an error", "bad"],
  orphan: ["Orphan", "not in the list", "warn"],
};

/** @type {(state: string) => HTMLElement} */
export function stateBadge(state) {
  return badge(...STATES[state]);
}

/** @type {(outcome: string) => HTMLElement} */
export function outcomeBadge(outcome) {
  return badge(outcome, OUTCOMES[outcome].at(-1));
}

/**
 * A preview's six counts. One that is null is unknown.
 * @type {(counts: Record<string, number | null>) => HTMLElement}
 */
export function outcomeFigures(counts) {
  const figures = Object.entries(OUTCOMES).map(([outcome, [name, note]]) => {
    const count = counts[outcome];
    if (count === null) return figure(name, "–", "unknown");
    return figure(name, count, note, outcome === "refuse" && count > 0);
  });
  return el("div.figures", {}, figures);
}

/**
 * A preview's counts in one line, without those that are zero.
 * @type {(counts: Record<string, number | null>) => string}
 */
export function outcomeLine(counts) {
  const present = Object.entries(counts).filter(([, count]) => count);
  return present.map(([outcome, count]) => `${outcome} ${count.toLocaleString()}`).join(", ");
}

/** @type {(changes: any[]) => HTMLElement | null} */
export function changeTable(changes) {
  if (!changes.length) return null;

  const rows = changes.map(({ attribute, dn, before, after }) => [
    [code(attribute), dn && el("div.quiet", {}, `of ${dn}`)],
    valueList(before),
    valueList(after),
  ]);
  return el("div.changes", {}, table(["Attribute", "Before", "After"], rows));
}

function valueList(values) {
  if (!values.length) return el("span.quiet", {}, "–");

  const hidden = values.length - MAX_SHOWN_VALUES;
  return [
    values.slice(0, MAX_SHOWN_VALUES).map((value) => el("div", {}, value)),
    hidden > 0 && el("div.quiet", {}, `and ${hidden.toLocaleString()} more`),
  ];
}
