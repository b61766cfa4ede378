// Recent requests, beside the one that is open.

import { api } from "./api.js";
import { code, el, emptyState, field, fill, heading, select, showingErrors } from "./dom.js";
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
    heading("Activity", "Recent requests and the LDAP operations they became. Secrets are masked."),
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
  ]);

  for (const control of filters.elements) {
    control.value = parameters.get(control.name) ?? "";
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
  const summary = [request.client ?? "not signed in", request.subject, request.detail];

  return el("button", { name: request.number }, [
    statusBadge(request.status, request.failed),
    code(`${request.method} ${path}`),
    el("time.quiet", { dateTime: request.time }, timeOfDay(request.time)),
    el("span.quiet", {}, summary.filter(Boolean).join(" · ")),
    el("span.quiet", {}, duration(request.duration_us)),
  ]);
}
