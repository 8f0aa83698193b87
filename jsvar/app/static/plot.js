// One variable's panels as a Bokeh plot. Names never reach Bokeh: they stay text around it.

export const GAP = 0.14; // between two panels of a plot, as a share of one
export const [LEFT, RIGHT] = [40, 10]; // pixels beside them
const PATIENCE = 1500; // milliseconds, for a paint that never comes, as in a hidden window
const FONT = {
  major_label_text_font: "system-ui, sans-serif",
  major_label_text_font_size: "10px",
  major_label_text_color: "#566069",
};
const AXIS = {
  ...FONT,
  axis_line_color: null,
  minor_tick_line_color: null,
  major_tick_line_color: "#b9c0c7",
  major_tick_in: 0,
  major_tick_out: 3,
  major_label_standoff: 2,
};

Bokeh.set_log_level("warn");

// One panel's curve of a layer, or the two edges of a band.
export function curves({ kind, numbers }, { rows, x }, row, column, columns) {
  return (kind === "band" ? [0, 1] : [0]).map((edge) => {
    const first = ((edge * rows.length + row) * columns + column) * x.length;
    return Array.from(numbers.subarray(first, first + x.length), (value) =>
      Number.isFinite(value) ? value : NaN,
    );
  });
}

// A panel's ends on the x axis, and the distance from one panel to the next. Bars need half a step.
export function extent({ x, layers }) {
  const step = x.length > 1 ? (x.at(-1) - x[0]) / (x.length - 1) : 1;
  const margin = x.length === 1 || layers.some((layer) => layer.kind === "bars") ? step / 2 : 0;
  const [low, high] = [x[0] - margin, x.at(-1) + margin];
  return { low, high, step, period: (high - low) * (1 + GAP) };
}

// Every other one, in a narrow panel.
export function ticksFor({ ticks }, width) {
  const needed = ticks.reduce((sum, [, name]) => sum + 10 + 7 * name.length, 0);
  return ticks.filter((_, k) => needed <= width || k % 2 === 0);
}

export class Plot {
  constructor(host, [width, height], percent, inTable) {
    const { ColumnDataSource, Range1d, FixedTicker, Plotting } = Bokeh;
    const of = (...names) => Object.fromEntries(names.map((name) => [name, { field: name }]));
    const source = (...names) =>
      new ColumnDataSource({ data: Object.fromEntries(names.map((name) => [name, []])) });
    const figure = Plotting.figure({
      width,
      height,
      tools: [],
      toolbar_location: null,
      x_range: new Range1d(),
      y_range: new Range1d(),
      outline_line_color: null,
      background_fill_color: null,
      border_fill_color: null,
      min_border_left: LEFT,
      min_border_right: RIGHT,
      min_border_top: 5,
      min_border_bottom: inTable ? 5 : 18,
    });
    const [areas, lines, dashes] = [
      source("xs", "ys", "fill_color", "fill_alpha"),
      ...[0, 1].map(() => source("xs", "ys", "line_color", "line_width")),
    ];
    const dots = source("x", "y", "fill_color");
    figure.patches({
      ...of("xs", "ys", "fill_color", "fill_alpha"),
      line_color: null,
      source: areas,
    });
    figure.multi_line({
      ...of("xs", "ys", "line_color", "line_width"),
      line_dash: { value: [4, 3] },
      source: dashes,
    });
    figure.multi_line({
      ...of("xs", "ys", "line_color", "line_width"),
      line_join: "round",
      source: lines,
    });
    figure.scatter({
      ...of("x", "y", "fill_color"),
      size: 4.5,
      line_color: null,
      level: "overlay",
      source: dots,
    });
    for (const grid of figure.center) grid.visible = false;
    figure.below[0].setv({ ...AXIS, ticker: new FixedTicker({ ticks: [] }), visible: !inTable });
    figure.left[0].setv(AXIS);
    figure.left[0].ticker.setv({ desired_num_ticks: height < 110 ? 3 : 4, num_minor_ticks: 0 });
    figure.left[0].formatter.setv({ power_limit_low: -5, power_limit_high: 6 });
    if (percent)
      figure.left[0].setv({
        ticker: new FixedTicker({ ticks: [0, 0.5, 1] }),
        formatter: new Bokeh.NumeralTickFormatter({ format: "0%" }),
      });
    Object.assign(this, { host, figure, waiting: [], sources: { areas, lines, dashes, dots } });
  }

  // Resolves once it has been painted. Bokeh's own `ready` can get stuck for good after a resize.
  draw(figure, row, columns, [width, height]) {
    if (this.shown && !this.view)
      return this.shown.then(() => this.draw(figure, row, columns, [width, height]));
    if (this.drawn === figure && this.figure.width === width && this.figure.height === height)
      return this.painted;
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
    const painted = new Promise(
      (resolve) => this.waiting.push(resolve) && setTimeout(resolve, PATIENCE),
    );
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
  const limits = [
    [Infinity, -Infinity],
    [Infinity, -Infinity],
  ]; // of this answer, and of the previous
  const include = (values, previous) => {
    const own = limits[Number(Boolean(previous))];
    for (const value of values)
      if (Number.isFinite(value))
        [own[0], own[1]] = [Math.min(own[0], value), Math.max(own[1], value)];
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
        add(
          areas,
          [...run, ...back].map((k) => xs[k]),
          [...run.map((k) => lower[k]), ...back.map((k) => upper[k])],
          colour,
          alpha,
        );
      }
    };
    const base = figure.layers.find((layer) => layer.base);
    let tops = base ? of(base)[0] : x.map(() => 0);
    let bottoms = tops;
    const edges = x.flatMap((each, k) => [
      k ? (x[k - 1] + each) / 2 : each - step / 2,
      k + 1 < x.length ? (each + x[k + 1]) / 2 : each + step / 2,
    ]);
    const twice = (curve) => curve.flatMap((value) => [value, value]);
    for (const layer of figure.layers) {
      const [curve, upper] = of(layer);
      if (layer.kind === "bars") {
        const [above, below] = [
          tops.map((top, k) => top + Math.max(curve[k], 0)),
          bottoms.map((bottom, k) => bottom + Math.min(curve[k], 0)),
        ];
        area(edges, twice(tops), twice(above), layer);
        area(edges, twice(below), twice(bottoms), layer);
        [tops, bottoms] = [above, below];
        include([...tops, ...bottoms]);
        continue;
      }
      include([...curve, ...(upper ?? [])], layer.previous);
      if (upper && layer.dashed)
        for (const edge of [curve, upper]) add(lines, wide, widened(edge), layer.colour, 0.6);
      else if (upper) area(wide, widened(curve), widened(upper), layer);
      else if (layer.kind === "line")
        add(layer.dashed ? dashes : lines, wide, widened(curve), layer.colour, layer.width ?? 1.2);
      else
        curve.forEach((value, k) => Number.isFinite(value) && add(dots, x[k], value, layer.colour));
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
  if (!(low < high))
    return Number.isFinite(low) ? { start: low - 1, end: low + 1 } : { start: -1, end: 1 };
  const span = high - low;
  const [start, end] = [
    Math.min(low, Math.max(lowBefore, low - span / 2)),
    Math.max(high, Math.min(highBefore, high + span / 2)),
  ];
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
