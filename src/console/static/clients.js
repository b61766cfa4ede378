// The clients and their tokens. A new token is shown once, and leaves the page with its dialog.

import { api } from "./api.js";
import { formDialog, messageDialog } from "./dialog.js";
import {
  button,
  copyable,
  el,
  emptyState,
  field,
  fill,
  heading,
  notice,
  select,
  showingErrors,
  table,
} from "./dom.js";
import { clientState, expiry, lastRequest, relativeTime } from "./format.js";

const COLUMNS = [
  "Client",
  "State",
  "Signs in with",
  "May do",
  "Last request",
  "Access ends",
  "Actions",
];
const OLD_TOKEN_LIFETIMES = [
  ["", "Now"],
  ["1h", "In an hour"],
  ["24h", "In a day"],
  ["7d", "In a week"],
];
const READ_ONLY =
  "The configuration is read-only. For each change you get the lines to put in it yourself.";
const NOT_WRITTEN = "Nothing has changed yet: the file cannot be written. Set these lines in it.";

/** @returns {Promise<HTMLElement[]>} */
export async function clientsPage() {
  const status = await api("status");
  const directories = status.directories.map((directory) => directory.name);
  const container = el("div.stack");
  const errors = el("div.stack");

  async function draw() {
    const { clients, writable } = await api("clients");
    const rows = clients.map((client) => clientRow(client, applyChange, errors));
    const content = rows.length
      ? table(COLUMNS, rows)
      : emptyState("No clients yet", "Create one for each identity provider.");
    fill(container, !writable && notice(READ_ONLY, "warn"), el("section.card", {}, content));
  }

  async function applyChange(name, path, body = {}) {
    // The result is shown before the redraw, so that a failure of that cannot lose the token.
    showResult(name, await sendChange(path, body));
    fill(errors);
    await showingErrors(container, draw);
  }

  await draw();
  const newButton = button("New client", () => askToCreate(directories, applyChange), "primary");
  return [
    heading("Clients", "Who may connect. A change takes effect at once.", newButton),
    errors,
    container,
  ];
}

// If the configuration is read-only, the refusal holds the lines to enter, and is the result.
async function sendChange(path, body) {
  try {
    return await api(path, body);
  } catch (error) {
    if (error.cause?.lines) return error.cause;
    throw error;
  }
}

function showResult(name, { token, lines }) {
  const tokenSection = token && [
    el("p", {}, "Copy the token now. Only its hash is kept."),
    copyable(token, "token"),
  ];

  if (lines) {
    const linesSection = [notice(NOT_WRITTEN, "warn"), copyable(lines, "lines")];
    messageDialog(`Change ${name} in the configuration`, linesSection, tokenSection);
  } else if (token) {
    messageDialog(`The token for ${name}`, tokenSection);
  }
}

function askToCreate(directories, applyChange) {
  function submit({ name, directory, scopes, allow_from, expires }) {
    return applyChange(name, "clients", {
      name,
      directory,
      scopes: splitList(scopes),
      allow_from: splitList(allow_from),
      expires: expires || null,
    });
  }

  formDialog("New client", "Create", submit, [
    field("Name", "name", { required: true, placeholder: "okta" }),
    directories.length > 1 && select("Directory", "directory", directories),
    field("Scopes (empty for everything)", "scopes", { placeholder: "User:write, Group:read" }),
    field("Addresses (empty for any)", "allow_from", { placeholder: "192.0.2.0/24" }),
    field("Access ends (empty for never)", "expires", {
      placeholder: "365d or 2030-01-31T00:00:00Z",
    }),
  ]);
}

function splitList(text) {
  return text.split(/[\s,]+/).filter(Boolean);
}

function clientRow(client, applyChange, errors) {
  return [
    [el("strong", {}, client.name), el("div.quiet", {}, client.directory)],
    clientState(client),
    credentials(client),
    permissions(client),
    lastRequest(client),
    expiry(client.expires),
    actions(client, applyChange, errors),
  ];
}

function credentials({ tokens, jwt, certificate }) {
  const lines = tokens.map(({ expires, last_used }) => [
    expires ? ["token, ends ", relativeTime(expires)] : "token",
    el("div.quiet", {}, last_used ? ["last used ", relativeTime(last_used)] : "not seen in use"),
  ]);
  if (jwt) lines.push("JWT");
  if (certificate) lines.push("certificate");

  if (!lines.length) return el("span.quiet", {}, "nothing");
  return lines.map((line) => el("div", {}, line));
}

function permissions({ scopes, allow_from }) {
  return [
    scopes?.join(", ") ?? "everything",
    allow_from && el("div.quiet", {}, `from ${allow_from.join(", ")}`),
  ];
}

function actions({ name, state, has_token }, applyChange, errors) {
  const send = (verb, body) => applyChange(name, `clients/${name}/${verb}`, body);

  function askToRotate() {
    const submit = ({ keep_old }) => send("rotate", { keep_old: keep_old || null });
    const lifetime = select("The old token ends", "keep_old", OLD_TOKEN_LIFETIMES);
    formDialog(`Rotate the token of ${name}?`, "Rotate", submit, lifetime);
  }

  function askToIssue() {
    const submit = () => applyChange(name, "clients", { name });
    const note = "A revoked client is enabled again.";
    formDialog(`Give ${name} a token?`, "Create", submit, el("p", {}, note));
  }

  function askToRevoke() {
    const note =
      "Its tokens are removed for good, and it is disabled. To pause it, disable it instead.";
    formDialog(`Revoke ${name}?`, "Revoke", () => send("revoke"), el("p", {}, note));
  }

  const isDisabled = state === "disabled";
  const toggle = () => showingErrors(errors, () => send(isDisabled ? "enable" : "disable"));
  return el("div.row", { role: "group", ariaLabel: name }, [
    has_token
      ? button("Rotate", askToRotate, "", `token ${name}`)
      : button("New token", askToIssue, "", `token ${name}`),
    button(isDisabled ? "Enable" : "Disable", toggle, "", `switch ${name}`),
    button("Revoke", askToRevoke, "bad", `revoke ${name}`),
  ]);
}
