// The list of streams. The agent searches and pages it, so that thousands cost no more than a few.

import { sketch } from "./chart.js";
import { byId, html, update } from "./elements.js";
import { badge, capital, progress, words } from "./states.js";

const PAGE = 50;
const count = (number) => number.toLocaleString("en");

export const query = { search: "", state: "", offset: 0, limit: PAGE };

export function listen(changed) {
  const set = (change) => {
    Object.assign(query, { offset: 0 }, change);
    changed();
  };
  const turn = (pages) => {
    set({ offset: Math.max(query.offset + pages * PAGE, 0) });
    byId("overview").scrollIntoView();
  };
  byId("search").addEventListener("input", (event) => set({ search: event.target.value }));
  byId("filters").addEventListener("click", (event) => {
    const button = event.target.closest("button");
    if (button) set({ state: button.value });
  });
  byId("previous").addEventListener("click", () => turn(-1));
  byId("next").addEventListener("click", () => turn(1));
}

function item(row, chosen) {
  const { watch, stream } = row;
  const isOpen = chosen?.watch === watch && chosen?.stream === stream;
  const link = html(
    "a",
    { href: `#${new URLSearchParams({ watch, stream })}`, "aria-current": isOpen },
    html("span", { class: "name" }, html("b", {}, stream), html("small", {}, row.goal)),
    sketch(row.sketch),
    badge(row.look, row.title),
    progress(row),
    html("span", { class: "why" }, row.lasted ? `For ${row.lasted}; ${row.reason}` : capital(row.reason)),
  );
  return html("li", {}, link);
}

export function showOverview({ total, counts, streams }, chosen) {
  const all = Object.values(counts).reduce((sum, each) => sum + each, 0);
  const filter = ([state, number]) =>
    html("button", { value: state, "aria-pressed": state === query.state }, words(state || "all"), html("b", {}, count(number)));
  const present = Object.entries(counts).filter(([state, number]) => number || state === query.state);
  update(byId("filters"), [["", all], ...present].map(filter));
  update(byId("rows"), streams.map((row) => item(row, chosen)));
  byId("rows").hidden = !streams.length;
  byId("no-rows").hidden = streams.length > 0;
  byId("no-rows").textContent = query.search || query.state ? "No stream matches." : "Waiting for the first samples.";
  byId("pages").hidden = total <= PAGE;
  byId("range").textContent = `${count(query.offset + 1)}–${count(query.offset + streams.length)} of ${count(total)}`;
  byId("previous").disabled = !query.offset;
  byId("next").disabled = query.offset + PAGE >= total;
  if (query.offset >= total) query.offset = 0;
}
