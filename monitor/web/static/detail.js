// One stream: its verdict, its charts and its events.

import { figures } from "./chart.js";
import { byId, html, update } from "./elements.js";
import { view as chosen } from "./pointer.js";
import { clock, readable, zoneName } from "./scales.js";
import { badge, capital, progress, toneOf, words } from "./states.js";

const PADDING = 26;

function verdict(stream) {
  const unit = stream.axis.dated ? zoneName(stream.axis.lacks_zone) : (stream.axis.unit ?? "");
  const since = stream.lasted && `for ${stream.lasted}, since ${stream.axis.step} ${readable(stream.onset)} ${unit}`;
  const channels = Object.entries(stream.channels);
  const channel = ([name, { detail, reason }]) =>
    html("li", {}, html("b", {}, name), badge(detail, words(detail)), html("span", { class: "why" }, reason));
  return html(
    "div",
    { class: `card verdict ${toneOf(stream.look)}` },
    html("p", { class: "headline" }, badge(stream.look, stream.title), since && html("span", {}, since), stream.shown && html("b", { class: "latest" }, html("small", {}, "latest "), stream.shown)),
    channels.length ? html("ul", { class: "channels" }, channels.map(channel)) : html("p", { class: "why" }, `${capital(stream.reason)}.`),
    stream.state === "not_stable" && progress(stream),
  );
}

function history(events) {
  const item = (event) =>
    html("li", {}, badge(event.type, words(event.type)), html("span", {}, capital(readable(event.facts))));
  const list = events.length ? html("ol", {}, events.map(item)) : html("p", { class: "why" }, "None yet.");
  return html("div", { class: "card events" }, html("h3", {}, "Events", html("span", {}, "newest first")), list);
}

function tools(frame) {
  const button = (action, text) => html("button", { "data-action": action }, text);
  return html(
    "div",
    { class: "chart-tools" },
    chosen.zoom ? button("whole", "Whole run") : html("small", {}, "Drag across a chart to zoom in."),
    button("recent", "Latest"),
    frame.axis.hasZone && button("zone", clock.local ? "Show UTC" : "Show local time"),
    button("csv", "Download CSV"),
  );
}

export function showDetail(stream) {
  const view = byId("view");
  if (!stream) {
    update(view, [html("p", { class: "empty" }, "The agent does not have this stream.")]);
    return;
  }
  const dropped = stream.dropped ? `, ${stream.dropped.toLocaleString("en")} dropped` : "";
  const facts = `${stream.goal} · ${stream.samples.toLocaleString("en")} samples${dropped}`;
  const { elements, frame } = figures(stream, view.clientWidth - PADDING, chosen.zoom);
  chosen.frame = frame;
  update(view, [
    html("h2", {}, stream.stream),
    html("p", { class: "facts" }, facts),
    verdict(stream),
    html("div", { class: "card figures" }, frame && tools(frame), elements),
    history(stream.events),
  ]);
}
