// What has been written to one person.

import { api } from "./api.js";
import { changeTable, stateBadge } from "./change.js";
import { chooseDirectory } from "./directory.js";
import {
  card,
  code,
  el,
  emptyState,
  field,
  fill,
  form,
  heading,
  notice,
  pageLink,
  showingErrors,
  submitButton,
} from "./dom.js";
import { dateAndTime } from "./format.js";
import { invitationButton } from "./invitation.js";

const ONLY_RECENT =
  "There is no audit log in a file, so this shows only the recent requests that this process " +
  "keeps. Set audit.file for the whole history.";

/** @type {(parameters: URLSearchParams) => Promise<HTMLElement[]>} */
export async function historyPage(parameters) {
  const { directory, picker } = await chooseDirectory("history", parameters);
  const result = el("div.stack");

  async function show({ person }) {
    const query = new URLSearchParams({ directory: directory.name, person });
    history.replaceState(null, "", `#history?${query}`);
    fill(result, el("p.quiet", {}, "Reading…"));
    const reply = await api(`directories/${directory.name}/history?${query}`);
    fill(result, historyView(reply, directory, person));
  }

  const person = parameters.get("person") ?? "";
  const placeholder = "A login, a userName or an id, present or past";
  const search = form("form.row", result, show, [
    field("Person", "person", { value: person, placeholder, required: true }),
    submitButton("Show"),
  ]);

  if (person) showingErrors(result, () => show({ person }));
  return [heading("History", "What has been written to one person.", picker), search, result];
}

function historyView({ accounts, directory_down, history }, directory, person) {
  const { source, events, omitted, entries, damaged_lines } = history;
  const name = accounts[0]?.name ?? person;
  const item = (event) => eventItem(event, { directory: directory.name, user: person });
  const accountRow = (account) =>
    el("div.row.spread", {}, [
      el("p.quiet", {}, code(account.dn)),
      directory.invitations && invitationButton(directory.name, account),
    ]);
  const warnings = [
    source === "recent" && ONLY_RECENT,
    directory_down && "The directory does not answer, so only the names in the log were searched.",
    entries > 1 && `This name has stood for ${entries} entries, and all of them are shown.`,
    damaged_lines > 0 && `Damaged lines in the audit log, which are left out: ${damaged_lines}.`,
  ];

  return [
    warnings.filter(Boolean).map((warning) => notice(warning, "warn")),
    card(name, [
      accounts.map(accountRow),
      events.length
        ? el("ol.entries", {}, events.map(item))
        : emptyState("No write is known", "Check the name. Writes by other tools do not show."),
      omitted > 0 && el("p.quiet", {}, `Older writes that are not shown: ${omitted}.`),
    ]),
  ];
}

function eventItem({ time, client, request_id, undoable, write }, selection) {
  const title = [
    stateBadge(write.state),
    el("strong", {}, write.text),
    el("span.quiet", {}, dateAndTime(time), ` · ${client}`),
    undoable && pageLink("Undo…", "undo", { ...selection, request: request_id }),
  ];
  return el("li", {}, [
    el("div.row", {}, title),
    write.error && el("p.bad", {}, write.error),
    changeTable(write.changes),
  ]);
}
