// The live page: it draws the frames that come over the socket, and sends back the user's controls.
"use strict";

const HISTORY_SECONDS = 30, MOST_ROWS = 300, SETTLE_MS = 600, LEAST_PERCENT = 5;
const socket = new WebSocket(`ws://${location.host}/socket${location.search}`);
const map = new NetworkMap("map");
const now = new Plot("now", { y_axis_label: "Mbit/s", y_range: new Bokeh.DataRange1d({ start: 0 }) });
const past = new Plot("history", { x_axis_label: "seconds", y_axis_label: "Mbit/s", y_range: new Bokeh.DataRange1d({ start: 0 }) });
const bars = now.layer("vbar", { x: field("x"), top: field("rate"), width: 0.75, color: field("colour") }, true);
const marks = now.layer("segment", { x0: field("x0"), x1: field("x1"), y0: field("best"), y1: field("best"), line_color: INK, line_width: 3 });
const optima = past.lines({ line_dash: "dashed", line_width: 1.5 }, false), rates = past.lines({ line_width: 3 });
let frames = [], picked = null, touchedAt = -Infinity, drawing = false;

function control(...words) {
  touchedAt = performance.now();
  byId("problem").hidden = true;
  if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify(words));
}

function pick(flow) {
  picked = picked === flow ? null : flow;
  flowRows.forEach(({ row }, j) => row.classList.toggle("picked", j === picked));
}

const flowRows = DATA.flows.slice(0, MOST_ROWS).map((name, j) => {
  const sends = element("input", { type: "checkbox", ariaLabel: `${name} sends`, onchange: () => control("flow", name, sends.checked ? "start" : "stop") });
  const rate = element("td"), best = element("td");
  const row = element("tr", { tabIndex: 0, onclick: (event) => event.target === sends || pick(j) }, element("td", { className: "text" }, sends, swatch(colour(j)), name), rate, best);
  byId("flows").append(row);
  return { row, sends, rate, best };
});

const linkRows = DATA.links.slice(0, MOST_ROWS).map(([a, b, mbps]) => {
  const up = element("input", { type: "checkbox", ariaLabel: `${a}–${b} is up`, onchange: () => control("link", a, b, up.checked ? "up" : "down") });
  const size = element("input", { type: "range", min: LEAST_PERCENT, max: 100, step: 5, ariaLabel: `capacity of ${a}–${b}` });
  size.oninput = () => control("capacity", a, b, `${(mbps * size.value) / 100}Mbit`);
  const shown = element("td");
  byId("links").append(element("tr", {}, element("td", { className: "text" }, element("label", {}, up, `${a}–${b}`)), element("td", {}, size), shown));
  return { up, size, shown, mbps };
});

/** The controls follow the run, unless the user has just moved one. */
function showControls(frame) {
  linkRows.forEach(({ shown }, k) => { shown.textContent = number(frame.links.capacity_mbps[2 * k], 3); });
  if (performance.now() - touchedAt < SETTLE_MS) return;
  byId("alpha").value = DATA.alphas.indexOf(frame.alpha);
  byId("alpha-value").textContent = `α = ${frame.alpha}`;
  if (byId("rule").value !== frame.rule) byId("rule").value = frame.rule;
  flowRows.forEach(({ sends }, j) => { sends.checked = frame.sending[j]; });
  linkRows.forEach(({ up, size, mbps }, k) => {
    up.checked = !frame.links.down[2 * k];
    size.value = (100 * frame.links.capacity_mbps[2 * k]) / mbps;
  });
}

function draw() {
  drawing = false;
  const frame = frames.at(-1), fixed = (value) => (value >= 100 ? value.toFixed(0) : (value ?? 0).toFixed(2));
  showControls(frame);
  flowRows.forEach(({ rate, best }, j) => {
    rate.textContent = fixed(frame.rates[j]);
    best.textContent = fixed(frame.optimal[j]);
  });
  byId("verdict").textContent = `${fixed(frame.rates.reduce((a, b) => a + b, 0))} Mbit/s in all` +
    (frame.error === null ? "" : `, ${percent(frame.error)} from the optimum`);
  const rows = DATA.flows.map((name, x) => ({
    x, x0: x - 0.45, x1: x + 0.45, rate: frame.rates[x], best: frame.optimal[x], colour: colour(x),
    tip: `${name}: ${number(frame.rates[x])} Mbit/s, optimum ${number(frame.optimal[x])}`,
  }));
  bars(rows);
  marks(rows);
  const shown = picked === null ? DATA.flows.slice(0, COLOURS.length).map((_, j) => j) : [picked], xs = frames.map(({ time }) => time);
  const lines = (key) => shown.map((j) => ({ xs, ys: gaps(frames.map((one) => one[key][j])), colour: colour(j), tip: DATA.flows[j] }));
  rates(lines("rates"));
  optima(lines("optimal"));
  if (DATA.network) {
    map.show(rowsOf(frame.links).map((state, link) => ({ ...state, link })).filter((state) => state.used || state.down),
      frame.paths[picked], frame.bottlenecks[picked]);
  }
}

socket.onmessage = ({ data }) => {
  const frame = JSON.parse(data);
  if (frame.problem) {
    Object.assign(byId("problem"), { textContent: frame.problem, hidden: false });
    return;
  }
  frames = [...frames.filter(({ time }) => time > frame.time - HISTORY_SECONDS), frame];
  if (!drawing) requestAnimationFrame(draw);
  drawing = true;
};
socket.onclose = () => {
  requestAnimationFrame(() => { byId("verdict").textContent = "the run has ended"; });
  for (const input of document.querySelectorAll("aside input, aside select")) input.disabled = true;
};

byId("alpha").max = DATA.alphas.length - 1;
byId("alpha").oninput = ({ target }) => {
  byId("alpha-value").textContent = `α = ${DATA.alphas[target.value]}`;
  control("alpha", DATA.alphas[target.value]);
};
byId("rule").append(...DATA.rules.map((name) => element("option", { value: name }, name)));
byId("rule").onchange = ({ target }) => control("rule", target.value);
now.categories(DATA.flows.map((name) => name.slice(0, 14)));
past.legend(DATA.flows.slice(0, COLOURS.length).map((name, j) => [name, colour(j)]), (name) => pick(DATA.flows.indexOf(name)));
if (DATA.network) map.draw(DATA.network);
