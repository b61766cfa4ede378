// Recent requests, beside the one that is open.

import { api } from "./api.js";
import { stateBadge } from "./change.js";
import { checkbox, el, emptyState, field, fill, heading, select, showingErrors } from "./dom.js";
import { duration, statusBadge, timeOfDay } from "./format.js";
import { keepCurrent } from "./live.js";
import { requestDetails } from "./request.js";

const TYPING_PAUSE_MS = 200;
const OUTCOMES = [
  ["", "Any outcome"],
  ["true", "Failures only"],
];

/** @type {(parameters: URLSearchParams) => Promise<HTMLElement[]>} */
export async function activityPage(parameters) {
  const { clients } = await api("clients");
  const filters = filterForm(clients, parameters);
  const list = el("section.card", { ariaLabel: "Requests" });
  const details = el("section.card", { ariaLabel: "The open request", tabIndex: -1 }, [
    emptyState("No request is open", "Choose one to see what it became in the directory."),
  ]);

  // The name of the open request's row, which is its number.
  let openName;

  function markIfOpen(row) {
    row.ariaCurrent = row.name === openName ? "true" : null;
  }

  async function openRequest(name) {
    openName = name;
    for (const row of list.querySelectorAll("button")) markIfOpen(row);

    const request = await api(`requests/${name}`);
    if (openName !== name) return;
    fill(details, requestDetails(request));

    // On a narrow screen the details lie below the list, out of sight.
    if (details.offsetTop > list.offsetTop) details.focus();
  }

  function listItem(request) {
    const row = requestRow(request);
    row.onclick = () => showingErrors(details, () => openRequest(row.name));
    markIfOpen(row);
    return el("li", {}, row);
  }

  const load = () => api(`requests?${queryOf(filters)}`);
  const refresh = keepCurrent(list, load, (reply) => requestList(reply, listItem));

  let typingTimer;
  filters.oninput = () => {
    history.replaceState(null, "", `#activity?${queryOf(filters)}`);
    clearTimeout(typingTimer);
    typingTimer = setTimeout(refresh, TYPING_PAUSE_MS);
  };

  return [
    heading("Activity", "What recent requests did, and how. Secrets are masked."),
    filters,
    el("div.columns", {}, list, details),
  ];
}

function filterForm(clients, parameters) {
  const placeholder = "A user's name or id, a DN, a request id";
  const filters = el("form.row", { role: "search", onsubmit: (event) => event.preventDefault() }, [
    field("Search", "search", { type: "search", placeholder }),
    select("Client", "client", [["", "All clients"], ...clients.map((client) => client.name)]),
    select("Outcome", "failed", OUTCOMES),
    checkbox("Changes only", "changes"),
  ]);

  for (const control of filters.elements) {
    if (control.type === "checkbox") control.checked = parameters.has(control.name);
    else control.value = parameters.get(control.name) ?? "";
  }
  return filters;
}

function queryOf(filters) {
  const filled = [...new FormData(filters)].filter(([, value]) => value);
  return new URLSearchParams(filled).toString();
}

function requestList({ requests, more, kept }, listItem) {
  if (!kept) {
    const advice = "Test the connection in your identity provider, and it will show here.";
    return emptyState("No requests yet", advice);
  }
  if (!requests.length) {
    const advice = `None of the ${kept} kept requests fits. The log has older ones.`;
    return emptyState("Nothing matches", advice);
  }

  return [
    el("ol.requests", {}, requests.map(listItem)),
    more && el("p.quiet", {}, "These are the newest. Search to reach the others."),
  ];
}

function requestRow(request) {
  const path = request.target.replace(/^\/scim\/v2(?=\/)/, "");
  const client = request.client ?? "not signed in";
  const protocol = [client, request.status, `${request.method} ${path}`].join(" · ");
  const isBulk = request.write_count > 1;
  const unlisted = request.write_count - request.writes.length;
  const reason = request.writes.length && !isBulk ? request.writes[0].error : request.detail;

  const lines = request.writes.map(({ state, text }) => [stateBadge(state), el("strong", {}, text)]);
  if (!lines.length) lines.push([statusBadge(request.status, request.failed), readText(request)]);

  return el("button", { name: request.number }, [
    el("span.lines", {}, [
      lines,
      unlisted > 0 && el("span", {}, `and ${unlisted.toLocaleString()} more`),
      reason && !isBulk && el("span.bad", {}, reason),
      el("code.quiet", {}, protocol),
    ]),
    el("span.when.quiet", {}, [
      el("time", { dateTime: request.time }, timeOfDay(request.time)),
      duration(request.duration_us),
    ]),
  ]);
}

// Words a request that tried no write.
function readText({ client, failed, subject, target }) {
  const filter = target.match(/[?&]filter=([^&]*)/i)?.[1];
  let text = subject ? `Read ${subject}` : "Read";
  if (filter) text = `Looked for ${filter}`;
  if (failed) text = client ? "Could not answer" : "Turned away";
  return el("span", {}, text);
}
