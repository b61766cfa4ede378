// The mapping in force, and what clients sent that it has no place for.

import { api } from "./api.js";
import { chooseDirectory } from "./directory.js";
import { badge, card, code, definitionList, el, emptyState, heading, table } from "./dom.js";
import { relativeTime } from "./format.js";

/** @type {(parameters: URLSearchParams) => Promise<import("./dom.js").Content>} */
export async function mappingPage(parameters) {
  const { directory, picker } = await chooseDirectory("mapping", parameters);
  const { types, unmapped } = await api(`directories/${directory.name}/mapping`);
  return [
    heading("Mapping", `Where each SCIM attribute lies in ${directory.name}.`, picker),
    card("Sent, but not mapped", unmappedTable(unmapped)),
    types.map(resourceTypeCard),
  ];
}

function unmappedTable(unmapped) {
  if (!unmapped.length) {
    return emptyState(
      "Nothing was skipped",
      "An attribute shows here when a client sends it and the mapping has no line for it.",
    );
  }

  const mostFrequentFirst = unmapped.toSorted((one, other) => other.count - one.count);
  const rows = mostFrequentFirst.map(({ attribute, resource, client, count, last }) => [
    code(attribute),
    resource,
    client,
    count,
    relativeTime(last),
  ]);
  const advice = "These values were not stored. Add a line to the mapping, or stop sending them.";
  return [
    el("p.quiet", {}, advice),
    table(["Attribute", "Resource", "Client", "Times", "Last sent"], rows),
  ];
}

function resourceTypeCard(type) {
  const title = [
    type.name,
    badge(`/${type.endpoint}`),
    type.read_only && badge("read-only", "warn"),
  ];
  const details = definitionList({
    Base: code(type.base),
    Filter: code(type.filter),
    "Named by": code(type.rdn),
    "On DELETE": type.on_delete,
  });
  const rows = type.attributes.map(({ scim, ldap, notes }) => [
    scim ? code(scim) : badge("computed"),
    code(ldap),
    el("span.quiet", {}, notes.join(" · ")),
  ]);
  return card(title, details, table(["SCIM", "LDAP", "Notes"], rows));
}
