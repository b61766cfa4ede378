// Keeps part of a page current for as long as it is shown.

import { fill, notice } from "./dom.js";

const POLL_INTERVAL_MS = 3000;

/**
 * Redraws only when the data has changed, and never from an answer that a later one overtook.
 * @param {Element} container
 * @param {() => Promise<any>} load
 * @param {(data: any) => import("./dom.js").Content} draw
 * @returns {() => Promise<void>} A function that refreshes at once.
 */
export function keepCurrent(container, load, draw) {
  let latestRequest = 0;
  let shownText = "";

  async function refresh() {
    const request = ++latestRequest;
    const data = await load().catch((error) => error);
    const hasFailed = data instanceof Error;
    const text = hasFailed ? data.message : JSON.stringify(data);
    if (request !== latestRequest || text === shownText) return;

    shownText = text;
    fill(container, hasFailed ? notice(`${text} Trying again.`) : draw(data));
  }

  async function poll() {
    if (!container.isConnected) return;
    if (!document.hidden) await refresh();
    setTimeout(poll, POLL_INTERVAL_MS);
  }

  // The first poll waits until the caller has put the container on the page.
  setTimeout(poll);
  return refresh;
}
