// The report's plots: first those that compare runs, and then one run's, when it is asked for.
"use strict";

const RUNS = DATA.runs;
const DISTINCT = RUNS.filter((run, k) => RUNS.findIndex((other) => other.label === run.label) === k);
const METHODS = [...new Set(RUNS.map((run) => run.method))];
const MOST_BARS = 80, MOST_POINTS = 20000, MOST_LINES = 30, MOST_ROWS = 500, BUSIEST = 6;
const LETTERS = "ABCDEFGHIJKLMNOPQRSTUVWXYZ";

const spread = (items, most) => (items.length <= most ? items : Array.from({ length: most }, (_, k) => items[Math.floor((k * (items.length - 1)) / (most - 1))]));
const fromZero = () => new Bokeh.DataRange1d({ start: 0 });

const PAGE = byId("comparing").dataset;
const differ = (key) => RUNS.some((run) => run[key] !== RUNS[0][key]);
const doubtsOf = (run) => (run.doubts.length ? `[${run.doubts.join(", ")}]` : "");
const loadsOf = (run) => (differ("loads") ? `, ${run.loads} loads` : "");
const methodOf = (run) => run.method + loadsOf(run);
const nameOf = (run) => `${run.label}${loadsOf(run)} ${doubtsOf(run)}`.trim();
const sizeOf = (k, count) => 6 + (5 * (count - 1 - k)) / Math.max(count - 1, 1); // later points are smaller, so equal ones all show
const fillOf = (run, shade) => (run.doubts.length ? "white" : shade); // the points of a run in doubt are hollow

/** Write these clauses under a chart's title. */
function caption(id, ...clauses) {
  byId(id).querySelector(".conditions").textContent = clauses.filter(Boolean).join("; ");
}

/** Say under a chart's title where its runs took place, and which of the table's runs they are. */
function describe(id, runs, ...clauses) {
  const oneOfEach = DISTINCT.length < RUNS.length && runs.every((run) => DISTINCT.includes(run));
  const count = `${runs.length} of ${PAGE.finished} runs${oneOfEach ? ": only the first seed and repeat" : ""}`;
  caption(id, METHODS.length === 1 && METHODS[0], PAGE.conditions, runs.length < Number(PAGE.finished) && count, ...clauses);
}

/** A run's name under its bars. What all runs share is left to the chart's caption. */
function shortLabel(run) {
  const method = `${run.method}${loadsOf(run)}`.replace(/,? (?=\(|\S+=|\S+ loads$)/g, "\n");
  const alpha = differ("alpha") || METHODS.length === 1 ? `α = ${run.alpha}` : "";
  return [METHODS.length > 1 && method, alpha, doubtsOf(run)].filter(Boolean).join("\n");
}

/** Name the runs under a chart's bars. If the names would collide, use letters, and explain them in the caption. */
function labelRuns(plot) {
  const labels = DISTINCT.map(shortLabel);
  if (plot.hasRoomFor(labels)) return plot.categories(labels);
  const methods = [...new Set(DISTINCT.map(methodOf))], doubts = [...new Set(DISTINCT.flatMap((run) => run.doubts))];
  const letter = (k) => (methods.length <= LETTERS.length ? LETTERS[k] : `#${k + 1}`);
  plot.categories(DISTINCT.map((run) => [
    methods.length > 1 && letter(methods.indexOf(methodOf(run))), differ("alpha") && run.alpha, run.doubts.length && "†",
  ].filter(Boolean).join("\n")));
  const key = methods.length > 1 ? methods.map((method, k) => `${letter(k)}: ${method}`) : [];
  if (differ("alpha")) plot.figure.xaxes[0].axis_label = methods.length > 1 ? "rule and α" : "α";
  caption(plot.box.id, plot.box.querySelector(".conditions").textContent, ...key, doubts.length && `†: ${doubts.join(" or ")}`);
}

function drawAchieved() {
  const names = [...new Set(DISTINCT.flatMap((run) => run.means.flow))];
  const tip = (run, flow) => `${flow.flow} (${nameOf(run)}): ${number(flow.achieved_mbps)} Mbit/s, optimum ${number(flow.optimal_mbps)}`;
  const mostFlows = Math.ceil(MOST_POINTS / DISTINCT.length);
  const isCut = DISTINCT.some((run) => Math.min(run.means.flow.length, mostFlows) < run.mean_count);
  describe("achieved", DISTINCT, PAGE.averaging, isCut && "not all flows are drawn; flows.csv has all");
  if (names.length <= COLOURS.length && names.length * DISTINCT.length <= MOST_BARS) {
    const plot = new Plot("achieved", { y_axis_label: "Mbit/s", y_range: fromZero() }), width = 0.84 / names.length;
    const bars = plot.layer("vbar", { x: field("x"), top: field("y"), width: 0.9 * width, color: field("colour") }, true);
    const marks = plot.layer("segment", { x0: field("x0"), x1: field("x1"), y0: field("best"), y1: field("best"), line_color: INK, line_width: 2.5 });
    const rows = DISTINCT.flatMap((run, k) => rowsOf(run.means).map((flow) => {
      const place = names.indexOf(flow.flow), x = k + (place - (names.length - 1) / 2) * width;
      return { name: flow.flow, x, x0: x - width / 2, x1: x + width / 2, y: flow.achieved_mbps, best: flow.optimal_mbps, colour: colour(place), tip: tip(run, flow) };
    }));
    labelRuns(plot);
    filterable(plot, names, rows, (shown) => [bars, marks].forEach((set) => set(shown)));
    return;
  }
  const plot = new Plot("achieved", { x_axis_type: "log", y_axis_type: "log", x_axis_label: "optimal, Mbit/s", y_axis_label: "achieved, Mbit/s" });
  const rows = DISTINCT.flatMap((run, k) => spread(rowsOf(run.means), mostFlows)
    .filter((flow) => flow.optimal_mbps > 0 && flow.achieved_mbps > 0)
    .map((flow) => ({ name: nameOf(run), x: flow.optimal_mbps, y: flow.achieved_mbps, colour: colour(k), fill: fillOf(run, colour(k)), size: sizeOf(k, DISTINCT.length), tip: tip(run, flow) })));
  const ends = [Math.min(1, ...rows.map((row) => row.x)) / 1.3, Math.max(1e-3, ...rows.map((row) => row.x)) * 1.3];
  plot.lines({ line_width: 1 }, false)([{ xs: ends, ys: ends, colour: INK }]);
  const points = plot.layer("scatter", { x: field("x"), y: field("y"), size: field("size"), alpha: 0.7, line_color: field("colour"), fill_color: field("fill") }, true);
  filterable(plot, DISTINCT.map(nameOf), rows, points);
}

/** A click on a name in the legend shows its rows alone, and another click shows all again. */
function filterable(plot, names, rows, show) {
  let alone = null;
  plot.legend(names.map((name, k) => [name, colour(k)]), (name) => {
    alone = alone === name ? null : name;
    show(rows.filter((row) => alone === null || row.name === alone));
  });
  show(rows);
}

/** The points that are far enough from those before them to get a label of their own. */
function apart(points) {
  const span = (key) => Math.max(...points.map((point) => point[key])) - Math.min(...points.map((point) => point[key]));
  const width = 0.25 * (span("x") + 0.08), height = 0.08 * (span("y") + 0.07 * points[0].y), kept = [];
  for (const point of points) {
    if (kept.every(({ x, y }) => Math.abs(point.x - x) > width || Math.abs(point.y - y) > height)) kept.push(point);
  }
  return kept;
}

function drawTradeOff() {
  const plot = new Plot("trade-off", { x_axis_label: "evenness (Jain's index of the rates)", y_axis_label: "Mbit/s" });
  const doubts = [...new Set(RUNS.flatMap((run) => run.doubts))];
  describe("trade-off", RUNS, PAGE.averaging, doubts.length && `hollow: ${doubts.join(" or ")}`);
  const curves = [...new Set(RUNS.map((run) => run.curve))].map((curve) => {
    const runs = new Map(RUNS.filter((run) => run.curve === curve).map((run) => [run.alpha, run]));
    return [...runs.values()].sort((a, b) => a.order - b.order);
  });
  const optima = curves.flat().map((run) => ({ x: run.optimal_evenness, y: run.optimal_throughput, text: run.alpha }));
  const at = { x: field("x"), y: field("y") };
  plot.lines({ line_width: 1 }, false)(curves.map((runs) => ({ xs: gaps(runs.map((run) => run.optimal_evenness)), ys: gaps(runs.map((run) => run.optimal_throughput)), colour: INK })));
  plot.layer("scatter", { ...at, size: 16, fill_color: null, line_color: INK })(optima);
  plot.text({ x_offset: 7, y_offset: -5 })(differ("alpha") && optima.length <= 12 ? apart(optima).map((point) => ({ ...point, text: `α = ${point.text}` })) : []);
  // Room for the labels, and so that a hair's difference is not magnified.
  plot.layer("scatter", { ...at, alpha: 0 })(optima.flatMap(({ x, y }) => [{ x: x - 0.02, y: 0.97 * y }, { x: x + 0.06, y: 1.04 * y }]));
  const names = METHODS.map((method) => methodOf(RUNS.find((run) => run.method === method)));
  const rows = RUNS.map((run) => ({
    name: names[METHODS.indexOf(run.method)], size: sizeOf(METHODS.indexOf(run.method), METHODS.length),
    fill: fillOf(run, colour(METHODS.indexOf(run.method))), x: run.evenness, y: run.throughput, colour: colour(METHODS.indexOf(run.method)),
    tip: `${nameOf(run)}: ${number(run.throughput)} Mbit/s, evenness ${number(run.evenness, 3)}`,
  }));
  filterable(plot, names, rows, plot.layer("scatter", { ...at, size: field("size"), line_color: field("colour"), fill_color: field("fill") }, true));
}

function whiskers(plot, rows) {
  plot.layer("segment", { x0: field("x"), x1: field("x"), y0: field("low"), y1: field("high"), line_color: field("colour"), line_width: 2 })(rows);
  plot.layer("scatter", { x: field("x"), y: field("high"), marker: "dash", size: 12, line_color: field("colour"), line_width: 2 }, true)(rows);
}

function drawDelay() {
  const plot = new Plot("delay", { y_axis_label: "one way, ms", y_range: fromZero() });
  describe("delay", DISTINCT, PAGE.averaging && "in the last judged phase only");
  const rows = DISTINCT.map((run, x) => ({
    x, low: run.delay, high: run.delay_p99, colour: colour(METHODS.indexOf(run.method)),
    tip: `${nameOf(run)}: median ${number(run.delay, 3)} ms, p99 ${number(run.delay_p99, 3)} ms`,
  }));
  plot.layer("scatter", { x: field("x"), y: 1, alpha: 0 })(rows);
  plot.layer("vbar", { x: field("x"), top: field("low"), width: 0.6, color: field("colour") }, true)(rows);
  whiskers(plot, rows);
  labelRuns(plot);
}

function drawSlowdown() {
  const plot = new Plot("slowdown", { y_axis_type: "log", y_axis_label: "slowdown, times" });
  describe("slowdown", DISTINCT);
  const all = DISTINCT.flatMap((run) => rowsOf(run.slowdowns).map((row) => ({
    ...row, name: nameOf(run) + (new Set(run.slowdowns.flow_rule).size > 1 ? ` (${row.flow_rule})` : ""),
  })));
  const names = [...new Set(all.map((row) => row.name))], sizes = [...new Set(all.map((row) => row.size))];
  const rows = all.map((row) => ({
    ...row, low: row.median, high: row.p99, colour: colour(names.indexOf(row.name)),
    x: sizes.indexOf(row.size) + ((names.indexOf(row.name) + 0.5) / names.length - 0.5) * 0.7,
    tip: `${row.name}, ${row.size}: median ${number(row.median, 3)}, p95 ${number(row.p95, 3)}, p99 ${number(row.p99, 3)}`,
  }));
  plot.layer("scatter", { x: field("x"), y: 1, alpha: 0 })([{ x: -0.5 }, { x: sizes.length - 0.5 }]);
  whiskers(plot, rows);
  plot.layer("scatter", { x: field("x"), y: field("p95"), marker: "dash", size: 8, line_color: field("colour"), line_width: 2 })(rows);
  plot.layer("scatter", { x: field("x"), y: field("median"), size: 10, color: field("colour") }, true)(rows);
  plot.layer("scatter", { x: field("x"), y: field("ideal_p99"), marker: "x", size: 8, line_color: INK })(rows);
  plot.categories(sizes);
  plot.legend(names.map((name, k) => [name, colour(k)]));
}

function drawConvergence() {
  const plot = new Plot("convergence", { y_axis_type: "log", x_axis_label: "seconds", y_axis_label: "%" });
  const runs = spread(DISTINCT.filter((run) => run.order && run.errors.some((error) => error !== null)), COLOURS.length);
  describe("convergence", runs);
  const rows = runs.map((run, k) => ({ name: nameOf(run), tip: nameOf(run), colour: colour(k), xs: run.time, ys: gaps(run.errors).map((error) => Math.max(100 * error, 0.01)) }));
  filterable(plot, runs.map(nameOf), rows, plot.lines());
}

/** `columns` are [heading, row => text]; a heading that starts with < is for text. Empty columns are left out. */
function fillTable(id, columns, rows, click = null) {
  rows = rows.slice(0, MOST_ROWS);
  columns = columns.filter(([, show]) => rows.some((row) => show(row) !== "–"));
  const cell = (tag, heading, text) => element(tag, { className: heading.startsWith("<") ? "text" : "" }, text);
  byId(id).replaceChildren(
    element("tr", {}, ...columns.map(([heading]) => cell("th", heading, heading.replace("<", "")))),
    ...rows.map((row) => clickable(
      element("tr", { className: row.picked ? "picked" : "" }, ...columns.map(([heading, show]) => cell("td", heading, show(row)))),
      click && (() => click(row)),
    )),
  );
}

function clickable(row, click) {
  return click ? Object.assign(row, { tabIndex: 0, onclick: click, onkeydown: (event) => event.key === "Enter" && click() }) : row;
}

class Details {
  constructor() {
    const overTime = (id, label, options = { y_range: fromZero() }) => {
      const plot = new Plot(id, { x_axis_label: "seconds", y_axis_label: label, ...options });
      plot.layer("scatter", { x: field("x"), y: 0, alpha: 0 })([{ x: 0 }, { x: 1e-6 }]); // so that it always has ranges
      return { plot, dashed: plot.lines({ line_dash: "dashed", line_width: 1 }, false), solid: plot.lines() };
    };
    this.map = new NetworkMap("map");
    this.plots = {
      rates: overTime("rates", "achieved, Mbit/s"), rtt_ms: overTime("rtt_ms", "ms"), cwnd: overTime("cwnd", "segments"),
      retransmits: overTime("retransmits", "in each time bin"), price: overTime("price", "", { y_range: [0, 1] }),
      load: overTime("load", "of capacity"), queue: overTime("queue", "ms"),
    };
    this.picked = null;
    byId("run").onchange = byId("filter").oninput = () => this.show();
  }

  pick(name) {
    this.picked = this.picked === name ? null : name;
    this.show();
  }

  show() {
    const run = RUNS.find(({ tag }) => tag === byId("run").value), wanted = byId("filter").value.toLowerCase();
    const matches = (name) => name.toLowerCase().includes(wanted);
    const flows = rowsOf(run.flows).filter(({ flow }) => matches(flow)).map((flow) => ({ ...flow, picked: flow.flow === this.picked }));
    const picked = flows.length === 1 && wanted ? flows[0] : flows.find((flow) => flow.picked);
    const onPaths = picked?.paths.flatMap((path) => path.links), network = DATA.networks[run.network];
    byId("map").hidden = !network;
    if (network) {
      this.map.draw(network);
      this.map.show(rowsOf(run.links), onPaths, picked?.link);
    }
    this.showFlows(run, rowsOf(run.by_flow).filter(({ name }) => (picked ? name === picked.flow : matches(name))));
    this.showLinks(run, onPaths);
    this.showTables(run, flows, picked);
    caption("map", run.caption, run.shown_phase);
    for (const id of Object.keys(this.plots)) caption(id, run.caption);
    const phase = run.phases.phase.length > 1 ? `The map and the tables of flows and links show ${run.shown_phase}; the table of runs has means over time. ` : "";
    const cut = Math.min(flows.length, MOST_ROWS) < run.flow_count ? `${Math.min(flows.length, MOST_ROWS)} of ${run.flow_count} flows are listed; flows.csv has all.` : "";
    byId("shown").textContent = phase + cut;
  }

  showFlows(run, series) {
    const rows = (key) => spread(series, MOST_LINES).map((flow, k) => ({ xs: run.time, ys: gaps(flow[key]), colour: colour(k), tip: flow.name }));
    this.plots.rates.solid(rows("achieved"));
    this.plots.rates.dashed(rows("optimal"));
    this.plots.rates.plot.legend(series.map(({ name }, k) => [name, colour(k)]), (name) => this.pick(name));
    byId("tcp").hidden = !run.by_flow.cwnd;
    for (const key of run.by_flow.cwnd ? ["rtt_ms", "cwnd", "retransmits"] : []) this.plots[key].solid(rows(key));
  }

  showLinks(run, onPaths) {
    const links = rowsOf(run.links).slice(0, run.by_link.load.length).map((link, k) => ({ ...link, k, tip: `${link.from} → ${link.to}` }));
    const shown = links.filter(({ link }) => !onPaths || onPaths.includes(link)).slice(0, BUSIEST);
    for (const key of ["price", "load", "queue"]) {
      this.plots[key].solid(shown.map((link, k) => ({ xs: run.time, ys: gaps(run.by_link[key][link.k]), colour: colour(k), tip: link.tip })));
      this.plots[key].plot.legend(shown.map((link, k) => [link.tip, colour(k)]));
    }
    const { plot, dashed } = this.plots.price, span = [run.phases.start[run.phase] ?? 0, run.time.at(-1)];
    dashed(run.true_prices ? shown.map((link, k) => ({ xs: span, ys: gaps([link.optimal_price, link.optimal_price]), colour: colour(k) })) : []);
    plot.figure.yaxes[0].axis_label = run.true_prices ? "price y" : "price, as sent";
    // The first prices can be far higher than any that matter.
    const late = shown.flatMap((link) => run.by_link.price[link.k].slice(run.time.length / 10)).filter((price) => price !== null);
    byId("price").hidden = !late.length;
    plot.figure.y_range.setv({ start: Math.min(0, ...late), end: 1.3 * Math.max(0, ...late) || 1 });
  }

  showTables(run, flows, picked) {
    const as = (show, key) => (row) => show(row[key]), text = (key) => (row) => row[key];
    fillTable("flows", [
      ["<Flow", text("flow")], ["<Rule", text("flow_rule")], ["<Bottleneck", text("bottleneck")], ["Optimal", as(number, "optimal_mbps")],
      ["Achieved, Mbit/s", as(number, "achieved_mbps")], ["Error", as(percent, "error")], ["Goodput", as(number, "goodput_mbps")],
      ["On the wire", (row) => number(run.scaled ? row.wire_mbps : null)], ["Loss", as(percent, "loss")], ["Delay, ms", as(number, "delay_ms")],
      ["Median", as(number, "delay_p50_ms")], ["p99", as(number, "delay_p99_ms")], ["Round trip", as(number, "rtt_ms")], ["Retransmits", as(number, "retransmits")],
    ], flows, (row) => this.pick(row.flow));
    const split = (picked ? [picked] : flows).filter((flow) => flow.paths.length > 1).flatMap((flow) => flow.paths.map((path) => ({ ...flow, ...path })));
    const nodes = (links) => links.map((link, k) => (k ? this.map.name(link).split(" → ").at(-1) : this.map.name(link))).join(" → ");
    byId("split").hidden = !split.length || byId("map").hidden;
    fillTable("paths", [
      ["<Flow", text("flow")], ["<Path", (row) => nodes(row.links)], ["Mbit/s", as(number, "mbps")], ["Part", (row) => percent(row.mbps / row.achieved_mbps)],
    ], byId("split").hidden ? [] : split, (row) => this.pick(row.flow));
    fillTable("links", [
      ["<Link", (row) => `${row.from} → ${row.to}`], ["Mbit/s", as(number, "capacity_mbps")], ["Load", as(percent, "load")], ["Price y", as(number, "shadow_price")],
      ["Optimal price", as(number, "optimal_price")], ["Queue, ms", as(number, "queue_ms")], ["Loss", as(percent, "loss")],
    ], rowsOf(run.links));
    fillTable("phases", [
      ["Phase", as(number, "phase")], ["From, s", as(number, "start")], ["<Change", text("change")], ["Worst error", as(percent, "worst_error")],
      ["Within 10% after, s", as(number, "near_seconds")], ["Within 5%", as(number, "settle_seconds")], ["Loss", as(percent, "loss")],
    ], run.phases.phase.length > 1 ? rowsOf(run.phases) : []);
  }
}

let details = null;

function showRun(tag = byId("run").value) {
  byId("details").open = true;
  byId("run").value = tag;
  (details ??= new Details()).show();
}

const hasTransfers = RUNS.some((run) => run.slowdowns.size.length);
byId("slowdown").hidden = !hasTransfers;
byId("trade-off").hidden = byId("settling").hidden = hasTransfers;
byId("achieved").hidden = hasTransfers && RUNS.every((run) => run.flows.error.every((error) => error === null));
for (const [id, draw] of Object.entries({ slowdown: drawSlowdown, achieved: drawAchieved, "trade-off": drawTradeOff, delay: drawDelay })) {
  if (!byId(id).hidden) draw();
}
byId("run").append(...RUNS.map((run) => element("option", { value: run.tag }, `${run.run}: ${nameOf(run)}`)));
byId("details").addEventListener("toggle", () => details || showRun(), { once: true });
byId("settling").addEventListener("toggle", drawConvergence, { once: true });
for (const row of document.querySelectorAll("#runs [data-tag]")) {
  clickable(row, () => {
    showRun(row.dataset.tag);
    byId("details").scrollIntoView();
  });
}
