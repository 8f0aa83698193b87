// A figure as Bokeh plots, one for each variable, with a panel in it for each column.
// Only the plots in view are made and redrawn. Names never reach Bokeh: they stay text around it.

import { h, render } from "./dom.js";

const GAP = 0.14; // between two panels of a plot, as a share of one
const LEFT = 40, RIGHT = 10, TITLE = 19, STUB = 104, EDGES = 54; // pixels, as in style.css
const PATIENCE = 1500; // milliseconds
const NARROWEST = 70; // of a panel
const FONT = { major_label_text_font: "system-ui, sans-serif", major_label_text_font_size: "10px", major_label_text_color: "#566069" };
const AXIS = { ...FONT, axis_line_color: null, minor_tick_line_color: null, major_tick_line_color: "#b9c0c7", major_tick_in: 0, major_tick_out: 3, major_label_standoff: 2 };

Bokeh.set_log_level("warn");

export class Chart {
  constructor(element, tooltip) {
    Object.assign(this, { element, tooltip, figure: null, plots: [], layout: "", cursor: null, pointed: null });
    element.onscroll = () => { this.drawVisible(); if (!this.byKeys) this.read(null); };
    element.onpointermove = (event) => this.hover(event);
    element.onpointerleave = element.onblur = () => this.read(null);
    element.onkeydown = (event) => this.step(event);
    new ResizeObserver(() => this.figure && this.show(this.figure)).observe(element);
  }

  // Resolves once the plots in view have been painted. Null clears the figure.
  async show(figure) {
    this.figure = figure;
    for (const layer of figure?.layers ?? []) layer.numbers ??= decode(layer.values);
    const { size, across } = figure ? this.measure() : {};
    const layout = JSON.stringify(figure && [figure.percent, this.columns > 1]);
    const kept = layout === this.layout ? figure?.rows.length : 0;
    for (const plot of this.plots.splice(kept ?? 0)) plot?.dispose();
    this.layout = layout;
    Object.assign(this, { size, across });
    this.arrange();
    await this.drawVisible();
    this.read(this.byKeys && figure ? this.cursor : null);
  }

  get columns() {
    return Math.max(this.figure.columns?.length ?? 1, 1);
  }

  // As many plots across as lets all of them fit the height, within reason.
  measure() {
    const { rows, wide } = this.figure;
    const [width, height] = [this.element.clientWidth - 4, this.element.clientHeight - 4];
    const clamp = (x, low, high) => Math.floor(Math.max(low, Math.min(x, high)));
    if (this.columns > 1) {
      const own = Math.max(width - STUB, LEFT + NARROWEST * this.columns);
      return { across: 1, size: [own, clamp((height - EDGES) / rows.length, 60, Math.max(60, (0.62 * own) / this.columns))] };
    }
    const most = clamp(width / (wide ? 380 : 160), 1, rows.length);
    const tall = (across) => height / Math.ceil(rows.length / across) - TITLE;
    let across = 1;
    while (across < most && tall(across) < ((wide ? 0.3 : 0.5) * width) / across) across += 1;
    return { across, size: [Math.floor(width / across), clamp(tall(across), wide ? 120 : 84, (0.85 * width) / across)] };
  }

  // Several columns make a table, with the names at its left, and the horizons once at its foot.
  arrange() {
    if (!this.figure) return render(this.element);
    const { rows, columns, variables, shocks } = this.figure;
    const [[width, height], inTable] = [this.size, this.columns > 1];
    const [row, column] = this.pointed ? [variables?.indexOf(this.pointed[0]), shocks?.indexOf(this.pointed[1])] : [];
    const { low, high } = extent(this.figure);
    const share = (width - LEFT - RIGHT) / (this.columns * (1 + GAP) - GAP);
    const left = (k) => STUB * inTable + LEFT + k * share * (1 + GAP);
    const over = (k) => `left:${left(k)}px;width:${share}px`;
    const whole = `width:${STUB + width}px`;
    const names = inTable && columns.map((name, k) => h("span", { style: over(k), title: name, class: k === column && "chosen" }, breakable(name)));
    const ticks = inTable && columns.map((_, k) =>
      ticksFor(this.figure, share).map(([at, name]) => h("span", { style: `left:${left(k) + (share * (at - low)) / (high - low)}px` }, name)));
    const plots = rows.map((name, k) =>
      h("div", { class: "plot" },
        h("div", { class: "mark", hidden: !(k === row && column >= 0), style: over(Math.max(column ?? 0, 0)) }),
        h("h3", { title: name, style: !inTable && `width:${width}px` }, h("span", {}, breakable(name))),
        { tag: "div", attributes: { class: "host", style: `width:${width}px;height:${height}px` } })); // no children, so Bokeh's stay
    render(this.element,
      inTable && h("div", { id: "columns", style: whole }, names),
      h("div", { id: "plots", class: inTable && "table", style: `grid-template-columns:repeat(${this.across},max-content)` }, plots),
      inTable && h("div", { id: "horizons-axis", style: whole, "aria-hidden": "true" }, h("i", {}, "horizon"), ticks));
  }

  get boxes() {
    return [...(this.element.querySelector("#plots")?.children ?? [])];
  }

  drawVisible() {
    const frame = this.element.getBoundingClientRect();
    const visible = this.boxes.map((box, row) => [box, row]).filter(([box]) => {
      const { top, bottom } = box.getBoundingClientRect();
      return bottom > frame.top && top < frame.bottom;
    });
    return Promise.all(visible.map(([box, row]) => (this.plots[row] ??= new Plot(box.lastChild, this.size, this.figure.percent, this.columns > 1)).draw(this.figure, row, this.columns, this.size)));
  }

  // Mark the panel of a cell in the table of signs, and bring it into view.
  point(variable, shock) {
    this.pointed = [variable, shock];
    if (!this.figure?.variables) return;
    this.arrange();
    this.boxes[this.figure.variables.indexOf(variable)]?.scrollIntoView({ block: "nearest" });
  }

  hover({ target, clientX }) {
    const row = this.boxes.indexOf(target.closest(".plot"));
    const at = target.closest("h3") ? undefined : this.plots[row]?.invert(clientX);
    this.byKeys = false;
    if (at === undefined) return this.read(null);
    const { x } = this.figure;
    const { low, period } = extent(this.figure);
    const column = Math.max(0, Math.min(Math.floor((at - low) / period + GAP / 2), this.columns - 1));
    const distances = x.map((each) => Math.abs(each + column * period - at));
    this.read({ row, column, index: distances.reduce((best, each, k) => (each < distances[best] ? k : best), 0) });
  }

  async step(event) {
    if (event.key === "Escape") return this.read(null);
    const move = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1], Home: [0, -1e9], End: [0, 1e9] }[event.key];
    if (!move || !this.figure) return;
    event.preventDefault();
    const { row, column, index } = this.cursor ?? { row: 0, column: 0, index: 0 };
    const [down, along] = this.cursor ? move : [0, 0];
    const cursor = { row: row + down, column: column + along * event.shiftKey, index: index + along * !event.shiftKey };
    this.byKeys = true;
    this.boxes[cursor.row]?.scrollIntoView({ block: "nearest" });
    this.read(cursor);
    await this.drawVisible(); // a plot that has only now come into view
    this.read(this.cursor);
  }

  // Show the values at one horizon or date.
  read(cursor) {
    this.tooltip.hidden = true;
    this.element.querySelector(".host.ruled")?.classList.remove("ruled");
    if (!(this.cursor = cursor) || !this.figure) return;
    const { rows, columns, x, xNames, layers, percent } = this.figure;
    const within = (k, count) => Math.max(0, Math.min(k, count - 1));
    const [row, column, index] = [within(cursor.row, rows.length), within(cursor.column, this.columns), within(cursor.index, x.length)];
    this.cursor = { row, column, index };
    const place = this.plots[row]?.place(x[index] + column * extent(this.figure).period);
    if (!place) return;
    const shown = (value) => (percent ? `${(100 * value).toFixed(1)}%` : spelt(value));
    const lines = inReadingOrder(layers).filter((layer) => layer.kind !== "dots").map((layer) => {
      const values = curves(layer, this.figure, row, column, this.columns).map((curve) => curve[index]);
      return values.every(Number.isFinite) && h("tr", {}, h("th", {}, swatch(layer), layer.label), h("td", {}, values.map(shown).join(" to ")));
    });
    const title = [h("b", {}, rows[row]), columns && [" to ", h("b", {}, columns[column])], `, ${xNames[index]}`];
    render(this.tooltip, h("p", {}, title), h("table", {}, h("tbody", {}, lines)));
    this.tooltip.hidden = false;
    const { width, height } = this.tooltip.getBoundingClientRect();
    const { top, bottom } = this.plots[row].host.getBoundingClientRect(); // which it never hides
    this.tooltip.style.left = `${Math.max(4, Math.min(place.x - width / 2, innerWidth - width - 16))}px`;
    this.tooltip.style.top = `${bottom + height + 8 < innerHeight ? bottom + 4 : Math.max(4, top - height - 4)}px`;
    this.plots[row].host.classList.add("ruled");
    this.plots[row].host.style.setProperty("--at", `${place.within}px`);
  }
}

export function swatch({ kind, colour, alpha = 1, dashed }) {
  return h("i", { class: `swatch ${kind}${dashed ? " dashed" : ""}`, style: `color:${colour};opacity:${kind === "band" ? 1.6 * alpha : alpha}` });
}

// Medians and narrow bands first, and the previous answer last.
export function inReadingOrder(layers) {
  const rank = ({ previous, kind }) => 10 * Boolean(previous) + ["bars", "line", "band", "dots"].indexOf(kind);
  return layers.toSorted((a, b) => rank(a) - rank(b) || (a.kind === "band" ? b.alpha - a.alpha : 0));
}

// Four digits, or two decimals for a level such as 100 log GDP.
function spelt(value) {
  const size = Math.abs(value);
  const text = size && (size < 1e-4 || size >= 1e7) ? value.toExponential(3) : size >= 100 ? value.toFixed(size < 1e5 ? 2 : 0) : size ? value.toPrecision(4) : "0";
  return text.replace(/^-/, "\u2212");
}

function decode(text) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let k = 0; k < bytes.length; k++) bytes[k] = binary.charCodeAt(k);
  return new Float32Array(bytes.buffer);
}

// One panel's curve of a layer, or the two edges of a band.
function curves({ kind, numbers }, { rows, x }, row, column, columns) {
  return (kind === "band" ? [0, 1] : [0]).map((edge) => {
    const first = ((edge * rows.length + row) * columns + column) * x.length;
    return Array.from(numbers.subarray(first, first + x.length), (value) => (Number.isFinite(value) ? value : NaN));
  });
}

// A panel's ends on the x axis, and the distance from one panel to the next. Bars need half a step.
function extent({ x, layers }) {
  const step = x.length > 1 ? (x.at(-1) - x[0]) / (x.length - 1) : 1;
  const margin = x.length === 1 || layers.some((layer) => layer.kind === "bars") ? step / 2 : 0;
  const [low, high] = [x[0] - margin, x.at(-1) + margin];
  return { low, high, step, period: (high - low) * (1 + GAP) };
}

function breakable(name) {
  return name.split(/(?<=_)/).map((part) => [part, h("wbr")]);
}

// Every other one, in a narrow panel.
function ticksFor({ ticks }, width) {
  const needed = ticks.reduce((sum, [, name]) => sum + 10 + 7 * name.length, 0);
  return ticks.filter((_, k) => needed <= width || k % 2 === 0);
}

class Plot {
  constructor(host, [width, height], percent, inTable) {
    const { ColumnDataSource, Range1d, FixedTicker, Plotting } = Bokeh;
    const of = (...names) => Object.fromEntries(names.map((name) => [name, { field: name }]));
    const source = (...names) => new ColumnDataSource({ data: Object.fromEntries(names.map((name) => [name, []])) });
    const figure = Plotting.figure({
      width, height, tools: [], toolbar_location: null, x_range: new Range1d(), y_range: new Range1d(),
      outline_line_color: null, background_fill_color: null, border_fill_color: null,
      min_border_left: LEFT, min_border_right: RIGHT, min_border_top: 5, min_border_bottom: inTable ? 5 : 18,
    });
    const [areas, lines, dashes] = [source("xs", "ys", "fill_color", "fill_alpha"), ...[0, 1].map(() => source("xs", "ys", "line_color", "line_width"))];
    const dots = source("x", "y", "fill_color");
    figure.patches({ ...of("xs", "ys", "fill_color", "fill_alpha"), line_color: null, source: areas });
    figure.multi_line({ ...of("xs", "ys", "line_color", "line_width"), line_dash: { value: [4, 3] }, source: dashes });
    figure.multi_line({ ...of("xs", "ys", "line_color", "line_width"), line_join: "round", source: lines });
    figure.scatter({ ...of("x", "y", "fill_color"), size: 4.5, line_color: null, level: "overlay", source: dots });
    for (const grid of figure.center) grid.visible = false;
    figure.below[0].setv({ ...AXIS, ticker: new FixedTicker({ ticks: [] }), visible: !inTable });
    figure.left[0].setv(AXIS);
    figure.left[0].ticker.setv({ desired_num_ticks: height < 110 ? 3 : 4, num_minor_ticks: 0 });
    figure.left[0].formatter.setv({ power_limit_low: -5, power_limit_high: 6 });
    if (percent) figure.left[0].setv({ ticker: new FixedTicker({ ticks: [0, 0.5, 1] }), formatter: new Bokeh.NumeralTickFormatter({ format: "0%" }) });
    Object.assign(this, { host, figure, waiting: [], sources: { areas, lines, dashes, dots } });
  }

  // Resolves once it has been painted. Bokeh's own `ready` can get stuck for good after a resize.
  draw(figure, row, columns, [width, height]) {
    if (this.shown && !this.view) return this.shown.then(() => this.draw(figure, row, columns, [width, height]));
    if (this.drawn === figure && this.figure.width === width && this.figure.height === height) return this.painted;
    const { low, high, period } = extent(figure);
    const { data, range } = shapes(figure, row, columns);
    const ticks = ticksFor(figure, width - LEFT - RIGHT);
    if (this.ticks !== JSON.stringify(ticks)) {
      this.figure.below[0].ticker.ticks = ticks.map(([at]) => at);
      this.figure.below[0].major_label_overrides = new Map(ticks);
    }
    this.figure.setv({ width, height });
    this.figure.x_range.setv({ start: low, end: high + (columns - 1) * period });
    this.figure.y_range.setv(range);
    for (const name in data) this.sources[name].data = data[name];
    this.shown ??= Bokeh.Plotting.show(this.figure, this.host).then((view) => {
      const tell = () => this.waiting.splice(0).forEach((resolve) => resolve());
      view.repainted.connect(tell);
      tell();
      return (this.view = view);
    });
    const painted = new Promise((resolve) => this.waiting.push(resolve) && setTimeout(resolve, PATIENCE));
    Object.assign(this, { drawn: figure, ticks: JSON.stringify(ticks), painted });
    return painted;
  }

  invert(clientX) {
    return this.view?.frame.x_scale.invert(clientX - this.host.getBoundingClientRect().left);
  }

  place(x) {
    const within = this.view?.frame.x_scale.compute(x);
    return this.view && { x: this.host.getBoundingClientRect().left + within, within };
  }

  dispose() {
    this.host.replaceChildren();
    this.shown?.then((view) => {
      const { document: own } = this.figure;
      own.clear();
      view.remove();
      Bokeh.documents.splice(Bokeh.documents.indexOf(own) >>> 0, 1);
    });
  }
}

// The outlines of one plot. Bars stack upward and downward, from zero or from a layer that is their base.
function shapes(figure, row, columns) {
  const { low, high, step, period } = extent(figure);
  const areas = { xs: [], ys: [], fill_color: [], fill_alpha: [] };
  const [lines, dashes] = [0, 1].map(() => ({ xs: [], ys: [], line_color: [], line_width: [] }));
  const dots = { x: [], y: [], fill_color: [] };
  const add = (to, ...values) => Object.keys(to).forEach((name, k) => to[name].push(values[k]));
  const limits = [[Infinity, -Infinity], [Infinity, -Infinity]]; // of this answer, and of the previous
  const include = (values, previous) => {
    const own = limits[Number(Boolean(previous))];
    for (const value of values) if (Number.isFinite(value)) [own[0], own[1]] = [Math.min(own[0], value), Math.max(own[1], value)];
  };
  const rules = [];
  for (let column = 0; column < columns; column++) {
    const x = figure.x.map((each) => each + column * period);
    const wide = x.length > 1 ? x : [x[0] - step / 4, x[0] + step / 4];
    const widened = (curve) => (x.length > 1 ? curve : [curve[0], curve[0]]);
    const of = (layer) => curves(layer, figure, row, column, columns);
    const area = (xs, lower, upper, { colour, alpha }) => {
      const kept = xs.map((_, k) => k).filter((k) => Number.isFinite(lower[k] + upper[k]));
      for (const run of runsOf(kept)) {
        const back = run.toReversed();
        add(areas, [...run, ...back].map((k) => xs[k]), [...run.map((k) => lower[k]), ...back.map((k) => upper[k])], colour, alpha);
      }
    };
    const base = figure.layers.find((layer) => layer.base);
    let tops = base ? of(base)[0] : x.map(() => 0);
    let bottoms = tops;
    const edges = x.flatMap((each, k) => [k ? (x[k - 1] + each) / 2 : each - step / 2, k + 1 < x.length ? (each + x[k + 1]) / 2 : each + step / 2]);
    const twice = (curve) => curve.flatMap((value) => [value, value]);
    for (const layer of figure.layers) {
      const [curve, upper] = of(layer);
      if (layer.kind === "bars") {
        const [above, below] = [tops.map((top, k) => top + Math.max(curve[k], 0)), bottoms.map((bottom, k) => bottom + Math.min(curve[k], 0))];
        area(edges, twice(tops), twice(above), layer);
        area(edges, twice(below), twice(bottoms), layer);
        [tops, bottoms] = [above, below];
        include([...tops, ...bottoms]);
        continue;
      }
      include([...curve, ...(upper ?? [])], layer.previous);
      if (upper && layer.dashed) for (const edge of [curve, upper]) add(lines, wide, widened(edge), layer.colour, 0.6);
      else if (upper) area(wide, widened(curve), widened(upper), layer);
      else if (layer.kind === "line") add(layer.dashed ? dashes : lines, wide, widened(curve), layer.colour, layer.width ?? 1.2);
      else curve.forEach((value, k) => Number.isFinite(value) && add(dots, x[k], value, layer.colour));
    }
    rules.push([low + column * period, high + column * period]);
  }
  if (figure.zero) include([0]);
  const range = figure.percent ? { start: 0, end: 1 } : rangeOf(...limits);
  for (const ends of rules) {
    const level = figure.zero ? 0 : range.start;
    add(lines, ends, [level, level], figure.zero ? "#39424a" : "#b9c0c7", figure.zero ? 0.6 : 1.5);
  }
  return { data: { areas, lines, dashes, dots }, range };
}

// The previous answer may widen the axis, but never so far that this one can't be read.
function rangeOf([low, high], [lowBefore, highBefore]) {
  if (!(low < high)) return Number.isFinite(low) ? { start: low - 1, end: low + 1 } : { start: -1, end: 1 };
  const span = high - low;
  const [start, end] = [Math.min(low, Math.max(lowBefore, low - span / 2)), Math.max(high, Math.min(highBefore, high + span / 2))];
  return { start: start - span / 25, end: end + span / 25 };
}

// Rising whole numbers, split where they jump.
function runsOf(numbers) {
  const runs = [];
  for (const number of numbers) {
    if (runs.at(-1)?.at(-1) === number - 1) runs.at(-1).push(number);
    else runs.push([number]);
  }
  return runs;
}
