// The hooks and their backlogs, on the overview.

import { badge, card, code, el, notice, table } from "./dom.js";
import { count, relativeTime } from "./format.js";

/** @type {(hooks: any[]) => HTMLElement[]} */
export function hookNotices(hooks) {
  const notices = [];
  for (const { name, backlog, dropped, last_error } of hooks) {
    if (last_error) {
      const waiting = count(backlog, "undelivered event");
      notices.push(notice(`The hook ${name} has ${waiting}. Last failure: ${last_error}`, "warn"));
    }
    if (dropped) {
      notices.push(notice(`The hook ${name} has lost ${count(dropped, "event")}. See the log.`));
    }
  }
  return notices;
}

/** @type {(hooks: any[]) => HTMLElement | null} */
export function hooksCard(hooks) {
  if (!hooks.length) return null;

  const rows = hooks.map((hook) => [
    hook.name,
    hook.target ? code(hook.target) : el("span.quiet", {}, "none"),
    hookState(hook),
    hook.backlog.toLocaleString(),
    hook.oldest ? relativeTime(hook.oldest) : "–",
    hook.delivered.toLocaleString(),
  ]);
  return card("Hooks", table(["Hook", "Receiver", "State", "Backlog", "Oldest", "Delivered"], rows));
}

function hookState({ target, backlog, last_error }) {
  if (!target) return badge("removed", "warn");
  if (last_error) return badge("failing", "bad");
  return backlog ? badge("sending") : badge("up to date", "good");
}
