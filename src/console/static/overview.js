// The state of the gateway at a glance, with what needs attention on top.

import { api } from "./api.js";
import { outcomeFigures, outcomeLine } from "./change.js";
import { chart } from "./chart.js";
import { formDialog } from "./dialog.js";
import {
  badge,
  button,
  card,
  code,
  copyable,
  definitionList,
  el,
  emptyState,
  figure,
  heading,
  notice,
  table,
} from "./dom.js";
import { clientState, expiry, lastRequest, relativeTime } from "./format.js";
import { hookNotices, hooksCard } from "./hooks.js";
import { keepCurrent } from "./live.js";

const CERTIFICATE_LABELS = { server: "Certificate ends", admin: "Admin certificate ends" };

/** @returns {Promise<HTMLElement[]>} */
export async function overviewPage() {
  function draw([status, { brakes }]) {
    const engagedBrakes = brakes.filter((brake) => brake.engaged);
    const stateError = brakes[0]?.state_error;
    return [
      engagedBrakes.map((brake) => brakeNotice(brake, refresh)),
      stateError && notice(`${stateError} The brake will not survive a restart.`, "warn"),
      status.warnings.map((warning) => notice(warning, "warn")),
      hookNotices(status.hooks),
      peopleSection(status.people),
      status.previews.map(previewSection),
      el("section.stack.tight", {}, el("h2", {}, "The gateway"), figures(status)),
      card("Requests by minute", chart(status.minutes)),
      el("div.columns", {}, status.directories.map(directoryCard), addressCard(status)),
      card("Clients", clientTable(status.clients, brakes)),
      hooksCard(status.hooks),
    ];
  }

  const container = el("div.stack");
  const load = () => Promise.all([api("status"), api("brakes")]);
  const refresh = keepCurrent(container, load, draw);
  return [heading("Overview", "What this gateway is doing now."), container];
}

function brakeNotice({ client, limits, remaining_seconds, held }, refresh) {
  const engaged = limits.filter((limit) => limit.engaged);
  const kinds = engaged.map((limit) => limit.kind).join(" and ");
  const settings = engaged.map((limit) => limit.setting).join(" and ");

  // The list is read again, since the provider may have asked for more since the page was drawn.
  async function confirmRelease() {
    const { brakes } = await api("brakes");
    const brake = brakes.find((brake) => brake.client === client);
    if (!brake?.engaged) return refresh();

    const release = () => api(`brakes/${client}/release`, {}).then(refresh);
    const warning =
      `Its ${kinds} will go through when it tries again, until it reaches the limit once more. ` +
      "Check first that the identity provider means them.";
    const content = [el("p", {}, warning), heldList(brake)];
    formDialog(`Release the brake on ${client}?`, "Release", release, content);
  }

  const text =
    `The brake holds ${client}: it tried to pass its limit of ${settings}. ` +
    `Its ${kinds} are refused for another ${Math.ceil(remaining_seconds / 60)} min. ` +
    `Held so far: ${held.length.toLocaleString()}.`;
  const onclick = () => confirmRelease().catch(refresh);
  const releaseButton = button("Release brake", onclick, "", client);
  return notice(el("div.row.spread", {}, el("strong", {}, text), releaseButton), "warn");
}

function heldList({ held, held_truncated }) {
  if (!held.length) return el("p.quiet", {}, "It is not known whom the brake holds.");

  const items = held.map(({ asked, dn, members, since }) => {
    const text = `Would have ${asked.charAt(0).toLowerCase()}${asked.slice(1)}`;
    return el("li", {}, [
      el("div.row.spread", {}, el("strong", {}, text), el("span.quiet", {}, relativeTime(since))),
      el("code.quiet", {}, dn),
      members.map((member) => el("div", {}, "Removes ", code(member))),
    ]);
  });
  const more = "It has refused more than it can list.";
  return [
    el("h3", {}, `What it has refused: ${held.length.toLocaleString()}`),
    el("ol.entries.body", { tabIndex: 0 }, items),
    held_truncated && notice(more, "warn"),
    el("p.quiet", {}, "The provider may have more that it has not sent yet."),
  ];
}

function figures({ minutes, directories }) {
  const total = (key) => minutes.reduce((sum, minute) => sum + minute[key], 0);
  const failures = total("failures");
  const reads = total("cache_hits") + total("cache_misses");
  const hitRate = reads ? `${Math.round((100 * total("cache_hits")) / reads)}%` : "–";
  const available = directories.filter((directory) => directory.available).length;
  const off = directories.filter((directory) => !directory.enabled).length;
  const hasOutage = available + off < directories.length;
  const answering = off ? `answering, ${off} turned off` : "answering";
  const failuresLink = el("a", { href: "#activity?failed=true" }, "Show failures");

  return el("div.figures", {}, [
    figure("Directories", `${available} of ${directories.length}`, answering, hasOutage),
    figure("Requests", total("requests"), "in the last hour"),
    figure("Failures", failures, failuresLink, failures > 0),
    figure("Cache hits", hitRate, `of ${reads.toLocaleString()} reads`),
  ]);
}

function peopleSection({ created, adopted, changed, disabled, limit }) {
  const count = (number) => (number < limit ? number : `${number.toLocaleString()}+`);
  const link = el("a", { href: "#activity?changes=true" }, "Show changes");

  return el("section.stack.tight", { ariaLabel: "People" }, [
    el("div.row.spread", {}, el("h2", {}, "People in the last 24 hours"), link),
    el("div.figures", {}, [
      figure("Created", count(created), "or brought back"),
      figure("Adopted", count(adopted), "existing accounts"),
      figure("Changed", count(changed), "in any other way"),
      figure("Disabled", count(disabled), "or retired, or deleted"),
    ]),
  ]);
}

function previewSection({ client, since, summary, group_summary, truncated }) {
  const title = el("h2.row", {}, `What ${client} would do`, badge("preview", "planned"));
  const link = el("a", { href: `#activity?client=${client}` }, "Show its requests");
  const groups = outcomeLine(group_summary);
  const notes = [
    groups && `Groups: ${groups}. `,
    since ? ["Its first write came ", relativeTime(since), ". "] : "It has sent no write yet. ",
    truncated && "It sent more than can be counted. ",
    "Nothing is written, and each person counts once. A provider sends nothing for people whom ",
    "it lacks or finds up to date, so only ",
    el("a", { href: "#preview" }, "the preview of a file"),
    " shows the orphans and all who are unchanged.",
  ];

  return el("section.stack.tight", { ariaLabel: `Preview of ${client}` }, [
    el("div.row.spread", {}, title, link),
    outcomeFigures(summary),
    el("p.quiet", {}, notes),
  ]);
}

function directoryCard({ name, enabled, available, base_dn, servers, pool, cache }) {
  const state = available ? badge("available", "good") : badge("unavailable", "bad");
  const details = definitionList({
    Servers: servers.map(serverRow),
    Base: code(base_dn),
    Connections: `${pool.open} of ${pool.capacity} open, ${pool.waiting} waiting`,
    Cache: `${cache.entries} entries, ${Math.ceil(cache.bytes / 1024)} KiB`,
  });
  return card([`Directory ${name}`, enabled ? state : badge("turned off", "warn")], details);
}

function serverRow({ url, in_use, failure }) {
  const state = failure ? badge("failing", "bad") : badge(in_use ? "in use" : "standby");
  return el("div", {}, el("div.row", {}, code(url), state), failure && el("p.bad", {}, failure));
}

function addressCard({ scim_url, certificates, version }) {
  // A listener on every address has no name of its own, so the console's host stands in.
  const url = scim_url.replace(/\/\/(0\.0\.0\.0|\[::\]):/, `//${location.hostname}:`);

  const details = {};
  for (const { listener, expires } of certificates) {
    details[CERTIFICATE_LABELS[listener]] = expiry(expires);
  }
  details.Version = version;
  return card("SCIM URL", copyable(url, "url"), definitionList(details));
}

function clientTable(clients, brakes) {
  if (!clients.length) {
    return emptyState("No client may connect yet", el("a", { href: "#clients" }, "Create one"));
  }

  const rows = clients.map((client) => {
    const { name } = client;
    return [
      el("a", { href: `#activity?client=${name}`, name: `activity ${name}` }, name),
      clientState(client),
      lastRequest(client),
      expiry(client.expires),
      brakeState(brakes.find((brake) => brake.client === name)),
    ];
  });
  return table(["Client", "State", "Last request", "Access ends", "Brake"], rows);
}

function brakeState(brake) {
  if (!brake) return "off";
  if (brake.engaged) return badge("engaged", "bad");
  const usage = ({ count, limit, setting, kind }) => `${count} of ${limit ?? setting} ${kind}`;
  return brake.limits.map(usage).join(", ");
}
