// A long list that the gateway searches and cuts into pages.

import { api } from "./api.js";
import { button, el, emptyState, field, fill, showingErrors } from "./dom.js";

const TYPING_PAUSE_MS = 200;

/**
 * Shows one page of the rows at `path`, below a search field and any further filters.
 * @type {(path: string, draw: (rows: any[]) => any, ...filters: HTMLElement[]) => HTMLElement}
 */
export function pagedList(path, draw, ...filters) {
  const list = el("div.stack");
  const controls = el("form.row", { role: "search", onsubmit: (event) => event.preventDefault() }, [
    field("Search", "search", { type: "search", placeholder: "A name, a DN or a value" }),
    filters,
  ]);
  let latestRequest = 0;

  function show(offset) {
    return showingErrors(list, async () => {
      const request = ++latestRequest;
      const query = new URLSearchParams([...new FormData(controls), ["offset", offset]]);
      const page = await api(`${path}?${query}`);
      if (request !== latestRequest) return;

      const isLong = page.total > page.page_size;
      if (!query.get("search") && !filters.length) controls.hidden = !isLong;
      if (page.total) fill(list, draw(page.rows), isLong && pageButtons(page, show));
      else fill(list, emptyState("Nothing matches", "Try another search."));
    });
  }

  let typingTimer;
  controls.oninput = () => {
    clearTimeout(typingTimer);
    typingTimer = setTimeout(() => show(0), TYPING_PAUSE_MS);
  };
  show(0);
  return el("div.stack", {}, controls, list);
}

function pageButtons({ rows, total, offset, page_size }, show) {
  const end = offset + rows.length;
  const previous = button("Previous", () => show(offset - page_size));
  const next = button("Next", () => show(end));
  previous.disabled = offset === 0;
  next.disabled = end >= total;

  const [first, last, all] = [offset + 1, end, total].map((number) => number.toLocaleString());
  return el("div.row", {}, previous, next, el("span.quiet", {}, `${first} to ${last} of ${all}`));
}
