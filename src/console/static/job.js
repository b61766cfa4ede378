// Follows long work that runs in the gateway, and shows its progress, its failure or its result.

import { api } from "./api.js";
import { button, el, fill, notice } from "./dom.js";

const POLL_INTERVAL_MS = 400;

/**
 * Shows the latest job at `path` in `container`, until it has ended.
 * @param {Element} container
 * @param {string} path
 * @param {(job: any) => import("./dom.js").Content} drawResult
 * @returns {Promise<void>}
 */
export async function followJob(container, path, drawResult) {
  const { job } = await api(path);
  if (!job) return fill(container);
  if (job.error) return fill(container, notice(job.error));
  if (!job.running) return fill(container, drawResult(job));

  showProgress(container, path, job);
  await new Promise((resolve) => setTimeout(resolve, POLL_INTERVAL_MS));
  if (container.isConnected) await followJob(container, path, drawResult);
}

// The elements stay while the numbers change, or a click on Stop could be lost to a redraw.
function showProgress(container, path, { id, done, total, stoppable }) {
  if (!container.querySelector("progress")) {
    const stop = stoppable && button("Stop", () => api(`${path}/${id}/discard`, {}));
    const bar = el("progress.grow", { ariaLabel: "Progress" });
    fill(container, el("div.card", {}, el("div.row", {}, bar, el("output.quiet"), stop)));
  }
  if (!total) return;

  Object.assign(container.querySelector("progress"), { max: total, value: done });
  const text = `${done.toLocaleString()} of ${total.toLocaleString()}`;
  container.querySelector("output").value = text;
}
