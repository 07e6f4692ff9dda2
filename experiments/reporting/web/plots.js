// What both pages draw with. Users' names reach the page only as text: textContent, text glyphs and tooltips.
"use strict";

const DATA = JSON.parse(document.getElementById("data").textContent);
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a52a3", "#8c6d31", "#5b6770", "#9bb820"];
const INK = "#1d2733";
const FONT = `${Math.round(0.85 * parseFloat(getComputedStyle(document.documentElement).fontSize))}px`;
const LOAD_SHADES = [[0, "#cfd6dc"], [0.3, "#fee391"], [0.6, "#fec44f"], [0.9, "#f07c1b"], [1.05, "#c4161c"]];
const MOST_NAMED_NODES = 30, MOST_PRICES = 8;

Bokeh.set_log_level("warn");

const byId = (id) => document.getElementById(id);
const colour = (k) => COLOURS[k % COLOURS.length];
const field = (name) => ({ field: name });
const gaps = (values) => values.map((value) => value ?? NaN);
const number = (value, digits = 4) => (Number.isFinite(value) ? String(Number(value.toPrecision(digits))) : "–");
const percent = (value) => (Number.isFinite(value) ? `${(100 * value).toFixed(Math.abs(value) < 0.1 ? 2 : 0)}%` : "–");

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function swatch(shade) {
  const made = element("span", { className: "swatch" });
  made.style.background = shade;
  return made;
}

/** From {column: values} to a list of rows. */
function rowsOf(columns) {
  const keys = Object.keys(columns);
  return columns[keys[0]].map((_, k) => Object.fromEntries(keys.map((key) => [key, columns[key][k]])));
}

/** One Bokeh plot in a <figure>, with its legend. */
class Plot {
  constructor(id, options = {}) {
    this.box = byId(id);
    this.figure = Bokeh.Plotting.figure({
      sizing_mode: "stretch_both", tools: "pan,box_zoom,wheel_zoom,reset,save", active_drag: "auto",
      toolbar_location: "right", outline_line_color: null, ...options,
    });
    this.figure.toolbar.setv({ logo: null, autohide: true });
    for (const axis of [...this.figure.xaxes, ...this.figure.yaxes]) {
      axis.setv({ major_label_text_font_size: FONT, axis_label_text_font_size: FONT, axis_label_text_font_style: "normal" });
      axis.setv({ minor_tick_line_color: null, formatter: new Bokeh.PrintfTickFormatter({ format: "%.4g" }) });
    }
    // Once the caller has added its layers.
    queueMicrotask(() => Bokeh.Plotting.show(this.figure, this.box.querySelector(".plot")));
  }

  /** Add glyphs whose {field}s come from rows, and return the function that sets the rows. */
  layer(glyph, style, tooltip = false) {
    const keys = [...Object.values(style).flatMap((value) => value?.field ?? []), ...(tooltip ? ["tip"] : [])];
    const columns = (rows) => Object.fromEntries(keys.map((key) => [key, rows.map((row) => row[key] ?? NaN)]));
    const source = new Bokeh.ColumnDataSource({ data: columns([]) });
    const renderer = this.figure[glyph]({ ...style, source });
    if (tooltip) {
      const tooltips = glyph === "multi_line" ? "@tip: $snap_y at $snap_x s" : "@tip";
      this.figure.add_tools(new Bokeh.HoverTool({ renderers: [renderer], tooltips, visible: false, line_policy: "nearest" }));
    }
    return (rows) => { source.data = columns(rows); };
  }

  lines(style = {}, tooltip = true) {
    return this.layer("multi_line", { xs: field("xs"), ys: field("ys"), line_color: field("colour"), line_width: 2, ...style }, tooltip);
  }

  text(style = {}) {
    return this.layer("text", { x: field("x"), y: field("y"), text: field("text"), text_font_size: FONT, text_color: INK, ...style });
  }

  /** Whether these labels fit side by side under the plot. */
  hasRoomFor(labels) {
    const longest = Math.max(...labels.flatMap((label) => label.split("\n").map((line) => line.length)));
    return labels.length * longest <= this.box.clientWidth / 9;
  }

  /** Words at 0, 1, 2, ... on the x axis. Bokeh would take dollars and backslashes there for TeX. */
  categories(labels) {
    const plain = labels.map((label, k) => [k, label.replaceAll("$", "＄").replaceAll("\\", "⧵")]);
    const step = Math.ceil(labels.length / 12);
    this.figure.xaxes[0].setv({
      ticker: new Bokeh.FixedTicker({ ticks: labels.map((_, k) => k).filter((k) => k % step === 0) }),
      major_label_overrides: new Map(plain),
      major_label_orientation: this.hasRoomFor(labels.filter((_, k) => k % step === 0)) ? 0 : 0.5,
    });
    this.figure.xgrid.visible = false;
  }

  /** `entries` are [name, colour]; a click gives the name to `pick`. */
  legend(entries, pick = () => {}) {
    const buttons = entries.map(([name, shade]) => element("button", { onclick: () => pick(name) }, swatch(shade), name));
    this.box.querySelector(".legend").replaceChildren(...(entries.length <= COLOURS.length ? buttons : []));
  }
}

/** The network, with each direction of a link on its own side. */
class NetworkMap extends Plot {
  constructor(id) {
    super(id, { match_aspect: true, x_axis_type: null, y_axis_type: null, tools: "pan,wheel_zoom,reset,save" });
    const ends = { x0: field("x0"), y0: field("y0"), x1: field("x1"), y1: field("y1") }, at = { x: field("x"), y: field("y") };
    this.margins = this.layer("scatter", { ...at, alpha: 0 });
    this.idle = this.layer("segment", { ...ends, line_color: "#e6e9ec", line_width: 2 });
    this.lit = this.layer("segment", { ...ends, line_color: field("colour"), line_width: field("width"), line_alpha: 0.5, line_cap: "round" });
    this.loaded = this.layer("segment", { ...ends, line_color: field("colour"), line_width: field("width"), line_alpha: field("alpha") }, true);
    this.arrows = this.layer("scatter", { ...at, marker: "triangle", size: field("size"), angle: field("angle"), alpha: field("alpha"), color: field("colour") });
    this.dots = this.layer("scatter", { ...at, size: 11, color: INK }, true);
    this.names = this.text({ text_align: "center", y_offset: -11 });
    this.labels = this.text({ x_offset: field("dx"), y_offset: field("dy"), text_align: "center", text_baseline: "middle", background_fill_color: "white", background_fill_alpha: 0.85, padding: 1 });
  }

  draw(network) {
    this.network = network;
    const nodes = network.nodes.map((name, k) => ({ x: network.x[k], y: network.y[k], text: name.slice(0, 20), tip: name }));
    this.margins([{ x: -0.04, y: -0.12 }, { x: Math.max(...network.x) + 0.04, y: Math.max(...network.y) + 0.12 }]);
    this.dots(nodes);
    this.names(nodes.length <= MOST_NAMED_NODES ? nodes : []);
    this.idle(network.tail.map((_, link) => this.place(link, 0)));
  }

  name(link) {
    return `${this.network.nodes[this.network.tail[link]]} → ${this.network.nodes[this.network.head[link]]}`;
  }

  place(link, aside = 0.006) {
    const { x, y, tail, head } = this.network, a = tail[link], b = head[link];
    const angle = Math.atan2(y[b] - y[a], x[b] - x[a]), dx = aside * Math.sin(angle), dy = -aside * Math.cos(angle);
    const middle = { x: 0.45 * x[a] + 0.55 * x[b] + dx, y: 0.45 * y[a] + 0.55 * y[b] + dy };
    return { x0: x[a] + dx, y0: y[a] + dy, x1: x[b] + dx, y1: y[b] + dy, ...middle, angle: angle - Math.PI / 2 };
  }

  /** `links` have link, load, shadow_price, optimal_price, queue_ms and perhaps down. `lit` are a flow's links. */
  show(links, lit = null, bottleneck = null) {
    const few = links.length <= MOST_PRICES, thin = few ? 1 : links.length <= 100 ? 0.6 : 0.4;
    const up = links.filter((state) => !state.down), matters = (state) => !lit || lit.includes(state.link);
    const drawn = up.map((state) => ({
      ...this.place(state.link), colour: LOAD_SHADES.findLast(([from]) => (state.load ?? 0) >= from)[1],
      width: thin * (5 + Math.min(state.queue_ms ?? 0, 100) / 15), size: thin * 18, alpha: matters(state) ? 1 : 0.15,
      tip: `${this.name(state.link)}: load ${percent(state.load)}, queue ${number(state.queue_ms, 3)} ms, ` +
        `price ${number(state.shadow_price, 3)} (optimal ${number(state.optimal_price, 3)})`,
    }));
    this.loaded(drawn);
    this.arrows(drawn);
    this.lit([...new Set(lit ?? [])].map((link) => ({ ...this.place(link), colour: link === bottleneck ? "#d000d0" : "#0072b2", width: 5 + 14 * thin })));
    const priced = (state) => (state.shadow_price > 0 && state.load > 0.9 ? state.shadow_price : 0);
    const label = (state) => (few
      ? [`load ${(100 * state.load).toFixed(0)}%`, priced(state) && `y = ${number(state.shadow_price, 2)}`, `${(state.queue_ms ?? 0).toFixed(0)} ms`].filter(Boolean).join("\n")
      : number(state.shadow_price, 2));
    const labelled = up.filter((state) => matters(state) && (few ? state.load !== null : priced(state))).sort((a, b) => priced(b) - priced(a));
    const away = parseFloat(FONT) * (few ? 3 : 0.9);
    const beside = (place, text) => ({ ...place, text, dx: away * Math.cos(place.angle), dy: -away * Math.sin(place.angle) });
    this.labels([
      ...labelled.slice(0, MOST_PRICES).map((state) => beside(this.place(state.link), label(state))),
      ...links.filter((state) => state.down && state.link % 2 === 0).map((state) => ({ ...this.place(state.link, 0), dx: 0, dy: 0, text: "✕ cut" })),
    ]);
    this.legend(LOAD_SHADES.map(([from, shade], k) => [k ? `from ${percent(from)}` : "idle", shade]));
  }
}
