// Plays an uploaded list of people as a first sync. Nothing here changes the directory.

import { api, download } from "./api.js";
import { changeTable, outcomeBadge, outcomeFigures, outcomeLine } from "./change.js";
import { chooseDirectory } from "./directory.js";
import {
  badge,
  button,
  card,
  code,
  el,
  field,
  fill,
  form,
  heading,
  notice,
  select,
  showingErrors,
  submitButton,
  table,
} from "./dom.js";
import { relativeTime } from "./format.js";
import { followJob } from "./job.js";
import { pagedList } from "./pager.js";

const OUTCOMES = [["", "Any outcome"], "create", "adopt", "update", "unchanged", "refuse"];

/** @type {(parameters: URLSearchParams) => Promise<HTMLElement[]>} */
export async function previewPage(parameters) {
  const { directory, clients, picker } = await chooseDirectory("preview", parameters);
  const { max_bytes } = await api("preview");
  const limit = `${max_bytes / 2 ** 20} MiB`;
  const result = el("div.stack");
  const follow = () => followJob(result, "preview", (job) => resultView(job, result));

  async function upload({ file, client = "" }) {
    if (file.size > max_bytes) {
      throw new Error(`The file is larger than ${limit}. Run scim2ldap preview on it instead.`);
    }
    const query = new URLSearchParams({ file: file.name, client });
    await api(`directories/${directory.name}/preview?${query}`, file);
    await follow();
  }

  const label = `Users as Entra ID or Okta exports them, or SCIM JSON, up to ${limit}`;
  const clientNames = clients.map((client) => client.name);
  const uploadForm = form("form.row", result, upload, [
    field(label, "file", { type: "file", required: true }),
    clients.length > 1 && select("As client", "client", clientNames),
    submitButton("Preview"),
  ]);

  showingErrors(result, follow);
  return [
    heading("Preview", "See what a first sync would do. Nothing is written.", picker),
    el("section.card", {}, uploadForm),
    result,
  ];
}

function resultView(job, container) {
  const { summary, group_summary, groups, risks, skipped_columns } = job.result;
  const path = `preview/${job.id}`;
  const forecasts = (section) =>
    pagedList(`${path}/${section}`, forecastList, select("Outcome", "outcome", OUTCOMES));
  const noRisks = "No account would be renamed, moved, enabled, disabled or overwritten.";

  return [
    titleRow(job, path, container),
    outcomeFigures(summary),
    skipped_columns.length > 0 && notice(`Skipped columns: ${skipped_columns.join(", ")}`, "warn"),
    card(
      ["Risky changes", badge(risks.toLocaleString(), risks ? "warn" : "good")],
      risks ? pagedList(`${path}/risks`, riskTable) : el("p.quiet", {}, noRisks),
    ),
    card("Each person", forecasts("people")),
    groups > 0 && card(["Groups", badge(outcomeLine(group_summary))], forecasts("groups")),
    summary.orphan > 0 &&
      card("Orphans", [
        el("p.quiet", {}, "No row reached these accounts. A sync leaves them as they are."),
        pagedList(`${path}/orphans`, orphanTable),
      ]),
  ];
}

function titleRow({ subject, started }, path, container) {
  const save = () => showingErrors(container, () => download(`${path}/page`, "preview.html"));
  const discard = () =>
    showingErrors(container, () => api(`${path}/discard`, {}).then(() => fill(container)));

  const asClient = subject.client ? ` as ${subject.client}` : "";
  const origin = [`Played on ${subject.directory}${asClient}, `, relativeTime(started)];
  return el("div.row.spread", {}, [
    el("div", {}, el("h2", {}, subject.file), el("p.quiet", {}, origin)),
    el("div.row", {}, button("Download as a page", save), button("Discard", discard)),
  ]);
}

function riskTable(risks) {
  const rows = risks.map(({ kind, name, detail }) => [badge(kind, "warn"), name, detail]);
  return table(["Risk", "Who", "What"], rows);
}

function forecastList(forecasts) {
  return el("ol.entries", {}, forecasts.map(forecastItem));
}

function forecastItem({ row, name, outcome, dn, changes, error, warnings }) {
  const title = [
    outcomeBadge(outcome),
    el("strong", {}, name),
    el("span.quiet", {}, [dn, `row ${row}`].filter(Boolean).join(" · ")),
  ];
  // A new entry has no values before, so it starts folded.
  const content = el("details", { open: outcome !== "create" }, [
    el("summary", {}, title),
    changeTable(changes),
  ]);

  return el("li", {}, [
    changes.length ? content : el("div.row", {}, title),
    error && el("p.bad", {}, `${error.status}: ${error.detail}`),
    warnings.map((warning) => el("p.warn", {}, warning)),
  ]);
}

function orphanTable(orphans) {
  const rows = orphans.map(({ name, dn }) => [name, code(dn)]);
  return table(["Name", "DN"], rows);
}
