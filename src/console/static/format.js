// Times and results as a person reads them.

import { badge, el } from "./dom.js";

const SECONDS_PER_UNIT = [
  ["day", 86400],
  ["hour", 3600],
  ["minute", 60],
  ["second", 1],
];
const EXPIRY_WARNING_MS = 30 * 86400 * 1000;
const CLIENT_STATE_TONES = { enabled: "good", expired: "bad" };

/** @type {(time: string) => HTMLElement} */
export function relativeTime(time) {
  const date = new Date(time);
  const seconds = (date - Date.now()) / 1000;
  const largestThatFits = SECONDS_PER_UNIT.find(([, size]) => Math.abs(seconds) >= size);
  const [unit, size] = largestThatFits ?? SECONDS_PER_UNIT.at(-1);

  const formatter = new Intl.RelativeTimeFormat("en", { numeric: "auto" });
  const text = formatter.format(Math.round(seconds / size), unit);
  return el("time", { dateTime: time, title: date.toLocaleString() }, text);
}

/**
 * Shows when something ends, highlighted if that is soon or past.
 * @type {(time: string | null) => HTMLElement}
 */
export function expiry(time) {
  if (!time) return el("span.quiet", {}, "never");

  const remaining = new Date(time) - Date.now();
  if (remaining < 0) return badge(relativeTime(time), "bad");
  if (remaining < EXPIRY_WARNING_MS) return badge(relativeTime(time), "warn");
  return relativeTime(time);
}

/** @type {(time: string) => string} */
export function timeOfDay(time) {
  return new Date(time).toLocaleTimeString([], { hour12: false });
}

/** @type {(time: string) => HTMLElement} */
export function dateAndTime(time) {
  return el("time", { dateTime: time }, new Date(time).toLocaleString([], { hour12: false }));
}

/** @type {(number: number, noun: string) => string} */
export function count(number, noun) {
  return `${number.toLocaleString()} ${noun}${number === 1 ? "" : "s"}`;
}

/** @type {(microseconds: number) => string} */
export function duration(microseconds) {
  if (microseconds < 1e6) return `${(microseconds / 1e3).toFixed(1)} ms`;
  return `${(microseconds / 1e6).toFixed(2)} s`;
}

/** @type {(status: number, hasFailed?: boolean) => HTMLElement} */
export function statusBadge(status, hasFailed = status >= 400) {
  return badge(status, hasFailed ? "bad" : "good");
}

/** @type {(client: any) => HTMLElement} */
export function clientState(client) {
  if (client.preview && client.state === "enabled") return badge("preview", "planned");
  return badge(client.state, CLIENT_STATE_TONES[client.state]);
}

/** @type {(client: any) => HTMLElement} */
export function lastRequest(client) {
  const request = client.last_request;
  // The time can outlast a restart, and the status does not.
  if (!request && client.last_used) return relativeTime(client.last_used);
  if (!request) return el("span.quiet", {}, "none since the start");
  return el("span.row", {}, relativeTime(request.time), statusBadge(request.status));
}
