// One stream: its verdict, its charts and its events.

import { figures } from "./chart.js";
import { byId, html, update } from "./elements.js";
import { readable } from "./scales.js";
import { badge, capital, progress, toneOf, words } from "./states.js";

const PADDING = 26;

function verdict(stream) {
  const unit = stream.axis.dated ? "UTC" : (stream.axis.unit ?? "");
  const since = stream.lasted && `for ${stream.lasted}, since ${readable(stream.onset)} ${unit}`;
  return html(
    "div",
    { class: `card verdict ${toneOf(stream.detail)}` },
    html("p", { class: "headline" }, badge(stream.detail, stream.title), since && html("span", {}, since)),
    html("p", { class: "why" }, `${capital(stream.reason)}.`),
    stream.state === "not_stable" && progress(stream),
    stream.warning && html("p", { class: "warning" }, `Warning: ${stream.warning}.`),
  );
}

function history(events) {
  const item = (event) =>
    html("li", {}, badge(event.type, words(event.type)), html("span", {}, capital(readable(event.facts))));
  const list = events.length ? html("ol", {}, events.map(item)) : html("p", { class: "why" }, "None yet.");
  return html("div", { class: "card events" }, html("h3", {}, "Events", html("span", {}, "newest first")), list);
}

export function showDetail(stream) {
  const view = byId("view");
  if (!stream) {
    update(view, [html("p", { class: "empty" }, "The agent does not have this stream.")]);
    return;
  }
  const dropped = stream.dropped ? `, ${stream.dropped.toLocaleString("en")} dropped` : "";
  const facts = `${stream.criterion} · ${stream.samples.toLocaleString("en")} samples${dropped}`;
  update(view, [
    html("h2", {}, stream.stream),
    html("p", { class: "facts" }, facts),
    verdict(stream),
    html("div", { class: "card figures" }, figures(stream, view.clientWidth - PADDING)),
    history(stream.events),
  ]);
}
