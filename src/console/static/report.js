// The accounts that need an administrator's eye. Nothing here changes the directory.

import { api, download } from "./api.js";
import { chooseDirectory } from "./directory.js";
import {
  button,
  card,
  el,
  emptyState,
  figure,
  fill,
  heading,
  notice,
  pageLink,
  showingErrors,
  table,
} from "./dom.js";
import { count, dateAndTime, relativeTime } from "./format.js";
import { followJob } from "./job.js";
import { pagedList } from "./pager.js";

const SECTIONS = {
  refused_disables: {
    name: "Refused disables",
    note: "can still sign in",
    title: "Disables that were refused and are still not done",
    isUrgent: true,
    columns: ["First asked", "Why"],
    cells: refusalCells,
  },
  leftover_access: {
    name: "Leftover access",
    note: "of people who left",
    title: "People who left and still have access",
    isUrgent: true,
    columns: ["State", "Access"],
    cells: accessCells,
  },
  unclaimed: {
    name: "Unclaimed",
    note: "by any provider",
    title: "Accounts that no provider has claimed",
    columns: ["State"],
    cells: (account) => [account.state],
  },
  disabled: {
    name: "Disabled",
    note: "accounts",
    title: "Disabled accounts",
    columns: ["Age", "Since"],
    cells: ageCells,
  },
  retired: {
    name: "Retired",
    note: "accounts",
    title: "Retired accounts",
    columns: ["Age", "Since"],
    cells: ageCells,
  },
};

/** @type {(parameters: URLSearchParams) => Promise<HTMLElement[]>} */
export async function reportPage(parameters) {
  const { directory, picker } = await chooseDirectory("report", parameters);
  const result = el("div.stack");
  const follow = () => followJob(result, "report", (job) => resultView(job, result));
  const run = () =>
    showingErrors(result, () => api(`directories/${directory.name}/report`, {}).then(follow));

  const { job } = await api("report");
  if (job?.subject.directory === directory.name) showingErrors(result, follow);
  else fill(result, emptyState("No report yet", "It reads every account, and the audit log."));

  const controls = el("div.row.bottom", {}, picker, button("Make the report", run, "primary"));
  return [heading("Report", "The accounts that need your eye.", controls), result];
}

function resultView({ id, started, subject, result }, container) {
  const { accounts, audit_log_since, warnings, counts } = result;
  const save = () => showingErrors(container, () => download(`report/${id}/csv`, "report.csv"));
  const origin = [
    `${count(accounts, "account")} in ${subject.directory}, read `,
    relativeTime(started),
    audit_log_since && [". The audit log begins on ", dateAndTime(audit_log_since)],
    ".",
  ];

  const sections = Object.entries(SECTIONS);
  const figures = sections.map(([key, { name, note, isUrgent }]) => {
    if (counts[key] === null) return figure(name, "–", "unknown without an audit log");
    return figure(name, counts[key], note, isUrgent && counts[key] > 0);
  });
  const cards = sections.map(([key, { title, columns, cells }]) => {
    const row = (account) => [accountCell(account, subject.directory), ...cells(account)];
    const draw = (rows) => el("div.changes", {}, table(["Account", ...columns], rows.map(row)));
    return counts[key] > 0 && card(title, pagedList(`report/${id}/${key}`, draw));
  });

  return [
    el("div.row.spread", {}, el("p.quiet", {}, origin), button("Download as CSV", save)),
    warnings.map((warning) => notice(warning, "warn")),
    el("div.figures", {}, figures),
    cards,
  ];
}

function accountCell({ name, dn, id }, directory) {
  const link = pageLink(name, "history", { directory, person: id });
  return [el("div", {}, link), el("code.quiet", {}, dn)];
}

function refusalCells({ client, since, attempts, certain, status, error }) {
  return [
    [relativeTime(since), ` by ${client}, ${count(attempts, "attempt")}`],
    [!certain && "Probably a disable. ", `Refused with ${status}: ${error}`],
  ];
}

function accessCells({ state, can_sign_in, access }) {
  const grants = access.map(({ kind, name }) => el("div", {}, `${kind.replace("_", " ")} ${name}`));
  return [state, [can_sign_in && el("div.bad", {}, "can sign in"), grants]];
}

function ageCells({ since, age_days, since_source }) {
  if (!since) return ["unknown", null];

  const isEstimate = since_source === "modification_time";
  const source = isEstimate && el("div.quiet", {}, "the entry's last change of any kind");
  return [count(age_days, "day"), [dateAndTime(since), source]];
}
