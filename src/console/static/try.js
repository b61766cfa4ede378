// Runs a filter, shows a resource beside its entry, and explains a write. Nothing here changes the
// directory.

import { api } from "./api.js";
import { chooseDirectory } from "./directory.js";
import {
  button,
  card,
  code,
  el,
  emptyState,
  field,
  fill,
  form,
  heading,
  select,
  showingErrors,
  submitButton,
  table,
} from "./dom.js";
import { statusBadge } from "./format.js";

const EXAMPLE_BODY = {
  userName: "new.person@example.com",
  name: { givenName: "New", familyName: "Person" },
  active: true,
};

/** @type {(parameters: URLSearchParams) => Promise<HTMLElement[]>} */
export async function tryPage(parameters) {
  const { directory, clients, picker } = await chooseDirectory("try", parameters);
  return [
    heading("Try", "Ask as an identity provider would. Nothing is written.", picker),
    searchCard(directory),
    explainCard(directory, clients),
  ];
}

function searchCard(directory) {
  const results = el("div.stack", { ariaLive: "polite" });
  const comparison = el("div.stack", { tabIndex: -1 });

  function compare(resourceType, id) {
    return showingErrors(comparison, async () => {
      const reply = await api(`directories/${directory.name}/resources/${resourceType}/${id}`);
      fill(comparison, sideBySide(reply));
    });
  }

  async function search(values) {
    fill(comparison);
    const reply = await api(`directories/${directory.name}/search`, values);
    const resources = reply.resources ?? [];

    const open = (id) => compare(values.resource_type, id).then(() => comparison.focus());
    const summary = `${resources.length} of ${reply.total} shown. See the LDAP searches`;
    fill(results, [
      resourceTable(resources, open),
      el("details", {}, el("summary.quiet", {}, summary), el("pre", {}, reply.searches)),
    ]);

    if (resources.length === 1) await compare(values.resource_type, resources[0].id);
  }

  const searchForm = form("form.row", results, search, [
    select("Resource", "resource_type", directory.resource_types),
    field("Filter", "filter", { placeholder: 'userName sw "a", or nothing for all' }),
    submitButton("Search"),
  ]);
  return card("Run a filter", searchForm, results, comparison);
}

function resourceTable(resources, open) {
  if (!resources.length) {
    return emptyState("Nothing matches", "Only entries within the mapping's scope can be found.");
  }

  const rows = resources.map(({ id, userName, displayName }) => [
    button(userName ?? displayName ?? id, () => open(id), "link"),
    displayName,
    code(id),
  ]);
  return table(["Name", "Display name", "Id"], rows);
}

function sideBySide({ scim, dn, attributes }) {
  const rows = attributes.map((attribute) => [
    code(attribute.name),
    attribute.values.map((value) => el("div", {}, code(value))),
    el("span.quiet", {}, attribute.scim.join(", ")),
  ]);

  const resource = [el("h3", {}, "As SCIM"), el("pre", {}, JSON.stringify(scim, null, 2))];
  const entry = [
    el("h3", {}, "As LDAP"),
    el("pre", {}, `dn: ${dn}`),
    table(["Attribute", "Values", "Mapped to"], rows),
  ];
  return el("div.columns", {}, el("div.stack", {}, resource), el("div.stack", {}, entry));
}

function explainCard(directory, clients) {
  const result = el("div.stack", { ariaLive: "polite" }, [
    emptyState("No plan yet", "Its searches and its LDIF will show here."),
  ]);

  async function explain({ method, path, client, body }) {
    const hasBody = !["GET", "DELETE"].includes(method);
    const { status, ldif } = await api(`directories/${directory.name}/explain`, {
      method,
      path,
      client: client || null,
      body: hasBody ? JSON.parse(body) : null,
    });
    fill(result, el("p", {}, "The reply would be ", statusBadge(status)), el("pre", {}, ldif));
  }

  const clientOptions = [["", "Unrestricted"], ...clients.map((client) => client.name)];
  const explainForm = form("form.stack", result, explain, [
    el("div.row", {}, [
      select("Method", "method", ["POST", "PATCH", "PUT", "DELETE", "GET"]),
      field("Path", "path", { value: "/Users", required: true }),
      select("As client", "client", clientOptions),
    ]),
    field("Body", "body", { value: JSON.stringify(EXAMPLE_BODY, null, 2), rows: 10 }, "textarea"),
    el("p", {}, submitButton("Explain")),
  ]);
  return card("Explain a write", el("div.columns", {}, explainForm, result));
}
