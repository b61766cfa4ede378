// Takes writes back. The plan is shown first, and only that plan can be applied.

import { api } from "./api.js";
import { formDialog } from "./dialog.js";
import { chooseDirectory } from "./directory.js";
import {
  badge,
  button,
  card,
  code,
  el,
  emptyState,
  field,
  figure,
  fill,
  form,
  heading,
  notice,
  select,
  showingErrors,
  submitButton,
} from "./dom.js";
import { count, dateAndTime } from "./format.js";
import { followJob } from "./job.js";
import { pagedList } from "./pager.js";

// Each status of a write: its word in a plan, its word afterwards, and its tone.
const STATUSES = {
  undone: ["to undo", "undone", "good"],
  partly_undone: ["to undo in part", "undone in part", "warn"],
  left_alone: ["to leave alone", "left alone", "warn"],
  already_back: ["already as before", "already as before", "quiet"],
  irreversible: ["irreversible", "irreversible", "bad"],
};

/** @type {(parameters: URLSearchParams) => Promise<HTMLElement[]>} */
export async function undoPage(parameters) {
  const { directory, clients, picker } = await chooseDirectory("undo", parameters);
  const title = heading("Undo", "Take writes back. You see the plan before anything changes.", picker);
  const { has_log } = await api("undo");
  if (!has_log) {
    const advice = ["Undo reads the audit log. Set ", code("audit.file"), " to a file."];
    return [title, el("section.card", {}, emptyState("There is no log to read", advice))];
  }

  const result = el("div.stack");
  const follow = () => followJob(result, "undo", (job) => resultView(job, result, follow));

  async function plan(values) {
    const choice = Object.fromEntries(Object.entries(values).filter(([, value]) => value));
    await api(`directories/${directory.name}/undo`, choice);
    await follow();
  }

  const choiceForm = form("form.row", result, plan, [
    select("Client", "client", [["", "All clients"], ...clients.map((client) => client.name)]),
    field("Since", "since", { placeholder: "2h or 2026-03-02" }),
    field("Until", "until", { placeholder: "Now" }),
    field("Person", "user", { placeholder: "Everyone" }),
    field("Request id", "request", { placeholder: "Any" }),
    submitButton("Show the plan"),
  ]);
  for (const control of choiceForm.elements) control.value = parameters.get(control.name) ?? "";

  // A link that names a request must not lead to the plan of another selection.
  showingErrors(result, parameters.has("request") ? () => plan(valuesOf(choiceForm)) : follow);
  return [title, el("section.card", {}, choiceForm), result];
}

function valuesOf(element) {
  return Object.fromEntries(new FormData(element));
}

function resultView(job, container, follow) {
  const { applied, summary, writes, damaged_lines, stopped } = job.result;
  const reversible = summary.undone + summary.partly_undone;
  const discard = () =>
    showingErrors(container, () => api(`undo/${job.id}/discard`, {}).then(() => fill(container)));
  const confirm = () => confirmUndo(job, () => showingErrors(container, follow));

  const title = applied ? `Undid ${count(reversible, "write")}` : "The plan. Nothing is written yet.";
  const earlier = summary.undone_earlier;
  const list = (rows) => el("ol.entries", {}, rows.map((write) => writeItem(write, applied)));
  return [
    el("div.row.spread", {}, [
      el("div", {}, el("h2", {}, title), el("p.quiet", {}, describe(job.subject))),
      el("div.row", {}, [
        button(applied ? "Close" : "Discard", discard),
        !applied && !stopped && reversible > 0 && button("Apply…", confirm, "primary"),
      ]),
    ]),
    stopped && notice(`Stopped with ${count(summary.not_reached, "write")} not reached. ${stopped}`),
    damaged_lines > 0 &&
      notice(`The log has ${count(damaged_lines, "damaged line")}, whose writes stay.`, "warn"),
    el("div.figures", {}, [
      figure(applied ? "Undone" : "To undo", summary.undone, "writes"),
      figure("Only in part", summary.partly_undone, "writes"),
      figure("Left alone", summary.left_alone, "changed since, or refused"),
      figure("Cannot come back", summary.losses, "such as a password", summary.losses > 0),
    ]),
    card("Writes, newest first", [
      writes > 0
        ? pagedList(`undo/${job.id}/writes`, list)
        : emptyState("Nothing to undo", "The audit log has no such write that is still in force."),
      earlier > 0 && el("p.quiet", {}, `An earlier undo took back ${count(earlier, "write")}.`),
    ]),
  ];
}

function confirmUndo({ id, subject, result: { summary } }, onStarted) {
  const apply = () => api(`undo/${id}/apply`, {}).then(() => void onStarted());
  const losses = `${count(summary.losses, "thing")} cannot come back. The plan names each.`;

  formDialog(`Undo ${count(summary.undone + summary.partly_undone, "write")}?`, "Undo", apply, [
    el("p", {}, describe(subject), " If the plan has changed since it was shown, nothing is written."),
    summary.losses > 0 && notice(losses, "warn"),
    el("p", {}, "The identity provider is not told. Correct it first, or it may write the same again."),
  ]);
}

function describe({ directory, client, user, request, since, until }) {
  return [
    `Writes to ${directory} by ${client ?? "any client"}`,
    user && `, to ${user}`,
    request && `, of request ${request}`,
    since && [", from ", dateAndTime(since)],
    [", until ", dateAndTime(until), "."],
  ];
}

function writeItem({ time, client, summary, status, entries }, isApplied) {
  const [planned, done, tone] = STATUSES[status];
  const state = isApplied ? badge(done, tone) : badge(planned, tone === "good" ? "planned" : tone);
  const origin = el("span.quiet", {}, dateAndTime(time), ` · ${client}`);

  return el("li", {}, [
    el("div.row", {}, state, el("strong", {}, summary), origin),
    entries.map(({ dn, reversed, left_alone, cannot_come_back }) =>
      el("div.operation", {}, [
        el("code.quiet", {}, dn),
        reversed.map((sentence) => el("p", {}, sentence)),
        left_alone.map((sentence) => el("p.warn", {}, `Left alone: ${sentence}`)),
        cannot_come_back.map((sentence) => el("p.bad", {}, `Lost: ${sentence}`)),
      ]),
    ),
  ]);
}
