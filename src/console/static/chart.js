// Requests and failures by minute, as stacked bars.

import { el } from "./dom.js";
import { timeOfDay } from "./format.js";

/** @type {(minutes: {start: string, requests: number, failures: number}[]) => HTMLElement[]} */
export function chart(minutes) {
  const peak = Math.max(...minutes.map((minute) => minute.requests));
  const bars = minutes.map((minute) => bar(minute, peak));
  const legend = [el("span.served", {}, "■ served"), el("span.bad", {}, "■ failed")];
  const axis = [el("span", {}, "1 h ago"), el("span.row", {}, legend), el("span", {}, "Now")];

  return [
    el("span.quiet", {}, `At most ${peak.toLocaleString()} in a minute`),
    el("div.chart", { role: "img", ariaLabel: `Requests by minute, at most ${peak}` }, bars),
    el("div.row.spread.quiet", {}, axis),
  ];
}

function bar({ start, requests, failures }, peak) {
  const title = `${timeOfDay(start)}: ${requests} requests, ${failures} failed`;
  const failed = segment("bad", failures, peak);
  const served = segment("served", requests - failures, peak);
  return el("div", { title }, failed, served);
}

function segment(tone, count, peak) {
  const element = el(`span.${tone}`);
  element.style.height = count ? `max(2px, ${(100 * count) / peak}%)` : "0";
  return element;
}
