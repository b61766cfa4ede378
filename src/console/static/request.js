// One request: first what it changed, then what came, what the directory did and what went back.

import { changeTable, stateBadge } from "./change.js";
import { badge, code, definitionList, el, jsonBlock, notice, pageLink } from "./dom.js";
import { duration, statusBadge } from "./format.js";

// LDAP's result codes, from RFC 4511 appendix A and RFC 4528.
const RESULT_NAMES = {
  0: "success",
  3: "time limit exceeded",
  4: "size limit exceeded",
  11: "admin limit exceeded",
  16: "no such attribute",
  17: "undefined attribute type",
  19: "constraint violation",
  20: "value exists",
  21: "invalid syntax",
  32: "no such object",
  34: "invalid DN",
  49: "invalid credentials",
  50: "insufficient access",
  51: "busy",
  52: "unavailable",
  53: "unwilling to perform",
  64: "naming violation",
  65: "object class violation",
  68: "entry exists",
  122: "assertion failed",
};

/** @type {(request: any) => import("./dom.js").Content} */
export function requestDetails(request) {
  const title = `${request.method} ${request.subject ?? ""}`;
  const explainsItself = request.write_count === 1 && request.writes[0].error === request.detail;
  return [
    request.writes.map((write) => writeSection(write, request)),
    el("h2.row", {}, statusBadge(request.status, request.failed), title),
    definitionList({
      Path: code(request.target),
      From: `${request.client ?? "Not signed in"} at ${request.source}`,
      Time: `${new Date(request.time).toLocaleString()}, in ${duration(request.duration_us)}`,
      "Request id": code(request.request_id),
    }),
    request.detail && !explainsItself && notice(request.detail, request.preview ? "planned" : "bad"),
    request.warnings.map((warning) => notice(warning, "warn")),
    skippedNotice(request.skipped),
    bodySection("SCIM request", request.request),
    operationsSection(request),
    bodySection("SCIM reply", request.reply),
  ];
}

function writeSection(write, { write_count, directory }) {
  const { state, text, error, changes, changes_omitted, person, name } = write;
  const title = [stateBadge(state), el("strong", {}, text)];
  const content = [
    changeTable(changes),
    changes_omitted && el("p.quiet", {}, "Its changes were too large to keep."),
    person && el("p", {}, pageLink(`The history of ${name}`, "history", { directory, person })),
  ];

  const isFolded = write_count > 1 && content.some(Boolean);
  return el("div.write", {}, [
    isFolded
      ? el("details", {}, el("summary", {}, title), content)
      : [el(write_count > 1 ? "div.row" : "h2.row", {}, title), content],
    error && notice(error),
  ]);
}

function skippedNotice(skipped) {
  if (!skipped.length) return null;
  return notice(`Skipped or altered: ${skipped.join(", ")}`, "warn");
}

function bodySection(title, body) {
  if (!body) return null;
  const content = body.omitted ? el("p.quiet", {}, body.omitted) : jsonBlock(body.json);
  return [el("h3", {}, title), content];
}

function operationsSection({ operations, ldap_operations, cached, preview }) {
  const notKept = ldap_operations - operations.length;
  return [
    el("h3", {}, "LDAP operations"),
    operations.map((operation) => operationBlock(operation, preview)),
    !operations.length && el("p.quiet", {}, cached ? "None: the cache answered." : "None."),
    notKept > 0 && el("p.quiet", {}, `${notKept} more were sent and not kept.`),
  ];
}

function operationBlock({ kind, text, entries, code: resultCode, duration_us }, isPreview) {
  const time = duration(duration_us);
  const cost = entries === null ? time : `${entries} found · ${time}`;
  const isSimulated = isPreview && entries === null;
  const result = isSimulated ? badge("not sent", "planned") : resultBadge(resultCode);
  const summary = [el("strong", {}, kind), result, el("span.quiet", {}, cost)];
  return el("div.operation", {}, el("div.row", {}, summary), el("pre.body", {}, text));
}

function resultBadge(resultCode) {
  if (resultCode === null) return badge("no answer", "bad");
  const name = RESULT_NAMES[resultCode] ?? "refused";
  return badge(`${resultCode} ${name}`, resultCode === 0 ? "good" : "bad");
}
