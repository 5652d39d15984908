// Asks for the state and shows it. Text only ever becomes text nodes, never markup.

import { BLUE, colourScale, dial, heatMap, timeChart } from "./charts.js";

// The browser may share a small computer with the run, so it draws no more than it must.
const PERIOD_MS = 1000, HISTORY_MS = 5000, PATIENCE_MS = 10000;
const TONES = { live: "good", silent: "doubtful", warning: "doubtful", error: "bad", disconnected: "bad" };
const byId = (id) => document.getElementById(id);
let state = null, tag = "", drawn = { state: null, at: 0 };

function element(name, className, ...children) {
  const made = Object.assign(document.createElement(name), { className });
  made.append(...children);
  return made;
}

// What has not changed is left alone, so that text can be selected while the run goes on.
function fill(id, ...children) {
  const holder = byId(id), fresh = holder.cloneNode();
  fresh.append(...children.filter((child) => child !== ""));
  if (!holder.isEqualNode(fresh)) holder.replaceChildren(...fresh.childNodes);
}

const row = (tone, cells) => element("tr", tone, ...cells.map((cell) => element("td", "", cell)));

const unbroken = (text) => text.replace(/(?<=\d) (?=(k?m|s|min|h|days)\b)/g, "\u00a0");

function swatch(colour, text) {
  const made = element("span", "swatch", text);
  if (colour) made.style.setProperty("--swatch", colour);
  return made;
}

// A section shows its note, and its plots if there are any.
function section(id, note, plotted) {
  fill(`${id}-note`, note ?? "");
  byId(id).hidden = !plotted;
  return plotted;
}

function showBanner(status, headline, tone) {
  fill("status", status);
  byId("status").className = TONES[status] ?? "neutral";
  fill("headline", headline);
  byId("verdict").className = tone;
  document.title = `${state?.title ?? "flightsw"}: ${headline}`;
  document.body.classList.toggle("stale", status === "disconnected");
}

function showVerdict({ cards, problems, cleared }) {
  fill("cards", ...cards.map(({ question, answer, detail, tone }) =>
    element("div", `card ${tone}`, element("h3", "", question), element("strong", "", answer), element("p", "", unbroken(detail)))));
  fill("problems", ...problems.map((problem) => element("li", "", problem)));
  byId("trouble").hidden = !problems.length;
  fill("cleared", ...cleared.map((warning) => element("li", "", warning)));
  byId("past").hidden = !cleared.length;
}

function showInstrument({ platform, health, colours }) {
  dial(byId("dial"), platform.angle_deg, platform.heading_deg);
  byId("dial-key").hidden = platform.heading_deg === null;
  fill("platform", ...platform.facts.map((fact) => row("", fact)));
  fill("health", ...health.map(({ device, detector, condition, tone, cause, readings }) =>
    row(tone, [swatch(colours[detector], device), element("span", "", condition, element("small", "", cause)), ...readings])));
}

function showRates({ recent_rates: recent, rates, span_s, colours }) {
  fill("legend", ...(rates.curves ?? []).map(({ detector }) => swatch(colours[detector], `detector ${detector + 1}`)));
  if (!section("rates", rates.note, rates.curves)) return;
  const draw = (id, title, { t_s: t, curves = [] }, span, clock) => timeChart(byId(id), {
    title, span, clock, zero: true,
    series: curves.map(({ detector, cps }) => ({ t, y: cps, colour: colours[detector] })),
  });
  const title = recent.curves ? "Lately (counts/s)" : "Lately: no readings";
  draw("recent-rates", title, recent, [recent.t_s?.[0] ?? -60, 0], "time from the last sample");
  draw("all-rates", "The whole run, averaged (counts/s)", rates, span_s);
}

function showWaterfall({ waterfall: { note, panels, edges_s, columns, scale } }) {
  const key = "Time runs downwards. A source is a bright band; grey is where there was no reading.";
  if (!section("waterfall", note ?? key, panels)) return;
  const holder = byId("panels");
  if (holder.children.length !== panels.length) holder.replaceChildren(...panels.map(() => element("canvas", "")));
  panels.forEach((panel, k) => heatMap(holder.children[k], panel, edges_s, columns));
  colourScale(byId("scale"), scale);
}

function showHeadings({ headings: { note, sources }, span_s: span }) {
  const keys = new Map(sources?.map(({ key, colour }) => [key, colour]));
  fill("sources", ...[...keys].map(([key, colour]) => swatch(colour, key)));
  if (!section("headings", note, sources)) return;
  for (const [axis, name] of [["az", "Azimuth"], ["el", "Elevation"]]) {
    const series = sources.map(({ t_s: t, colour, [axis]: y, [`sigma_${axis}`]: sigmas }) => (
      { t, y, colour, reach: sigmas?.map((sigma) => 3 * sigma), dots: true }));
    // Headings come first in the state, and are drawn last, on top.
    timeChart(byId(axis), { title: `${name}, with 3σ (°)`, span, series: series.reverse() });
  }
}

function showRanges({ ranges, span_s: span }) {
  byId("range-section").hidden = !ranges;
  const { note, t_s: t, range_m, sigma_m } = ranges ?? {};
  if (!section("ranges", note, t)) return;
  const last = range_m.findLastIndex((value) => value !== null);
  const [size, unit] = range_m[last] >= 2000 ? [1000, "km"] : [1, "m"];
  const y = range_m.map((value) => value && value / size);
  const reach = sigma_m.map((sigma) => (3 * sigma) / size);
  // The first estimates' bands would flatten the rest.
  const fit = [...y, Math.max(y[last] - reach[last], 0), y[last] + reach[last]];
  timeChart(byId("range"), { title: `Range, with 3σ (${unit})`, span, fit, series: [{ t, y, reach, colour: BLUE }] });
  timeChart(byId("sigma"), { title: "Its σ (m)", span, log: true, series: [{ t, y: sigma_m, colour: BLUE }] });
}

function showEvents({ events: { note, rows } }) {
  fill("events-note", note);
  byId("event-list").hidden = !rows.length;
  fill("events", ...rows.map((cells) => row(TONES[cells[1]] ?? "neutral", cells)));
}

function showPresent() {
  byId("run").hidden = !state?.run;
  if (state?.run) for (const show of [showInstrument, showRates, showEvents]) show(state.run);
}

function showHistory() {
  drawn = { state, at: performance.now() };
  if (state?.run) for (const show of [showWaterfall, showHeadings, showRanges]) show(state.run);
}

function historyIsDue() {
  const news = ({ status, run }) => `${status} ${run?.headings.count}`;
  if (drawn.state === state) return false;
  return !drawn.state || news(drawn.state) !== news(state) || performance.now() - drawn.at > HISTORY_MS;
}

async function refresh() {
  const response = await fetch("state.json", {
    headers: { "If-None-Match": tag },
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  if (response.status === 304) return;
  state = await response.json();
  fill("title", state.title);
  fill("subtitle", state.subtitle);
  showBanner(state.status, state.verdict.headline, state.verdict.tone);
  showVerdict(state.verdict);
  showPresent();
  tag = response.headers.get("ETag");
}

async function poll() {
  try {
    await refresh();
    if (historyIsDue()) showHistory();
  } catch (error) {
    // Old values must not pass for live ones.
    tag = "";
    showBanner("disconnected", "No answer from flightsw watch: what is shown is out of date", "bad");
    console.warn(error);
  }
  setTimeout(poll, PERIOD_MS);
}

window.addEventListener("resize", () => {
  showPresent();
  showHistory();
});
poll();
