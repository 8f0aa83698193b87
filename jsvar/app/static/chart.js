// A figure as a grid of plots, one for each variable, with the values under the pointer or the keys.
// Only the plots in view are made and redrawn.

import { h, render, within } from "./dom.js";
import { GAP, LEFT, Plot, RIGHT, curves, extent, ticksFor } from "./plot.js";

const [TITLE, STUB, EDGES] = [19, 104, 54]; // pixels of the names and the horizons, as in style.css
const NARROWEST = 70; // of a panel

export class Chart {
  constructor(element, tooltip) {
    Object.assign(this, {
      element,
      tooltip,
      figure: null,
      plots: [],
      layout: "",
      cursor: null,
      pointed: null,
    });
    element.onscroll = () => {
      this.drawVisible();
      if (!this.byKeys) this.read(null);
    };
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
      return {
        across: 1,
        size: [
          own,
          clamp((height - EDGES) / rows.length, 60, Math.max(60, (0.62 * own) / this.columns)),
        ],
      };
    }
    const most = clamp(width / (wide ? 380 : 160), 1, rows.length);
    const tall = (across) => height / Math.ceil(rows.length / across) - TITLE;
    let across = 1;
    while (across < most && tall(across) < ((wide ? 0.3 : 0.5) * width) / across) across += 1;
    return {
      across,
      size: [
        Math.floor(width / across),
        clamp(tall(across), wide ? 120 : 84, (0.85 * width) / across),
      ],
    };
  }

  // Several columns make a table, with the names at its left, and the horizons once at its foot.
  arrange() {
    if (!this.figure) return render(this.element);
    const { rows, columns, variables, shocks } = this.figure;
    const [[width, height], inTable] = [this.size, this.columns > 1];
    const [row, column] = this.pointed
      ? [variables?.indexOf(this.pointed[0]), shocks?.indexOf(this.pointed[1])]
      : [];
    const { low, high } = extent(this.figure);
    const share = (width - LEFT - RIGHT) / (this.columns * (1 + GAP) - GAP);
    const left = (k) => STUB * inTable + LEFT + k * share * (1 + GAP);
    const over = (k) => `left:${left(k)}px;width:${share}px`;
    const whole = `width:${STUB + width}px`;
    const names =
      inTable &&
      columns.map((name, k) =>
        h(
          "span",
          { style: over(k), title: name, class: k === column && "chosen" },
          breakable(name),
        ),
      );
    const ticks =
      inTable &&
      columns.map((_, k) =>
        ticksFor(this.figure, share).map(([at, name]) =>
          h("span", { style: `left:${left(k) + (share * (at - low)) / (high - low)}px` }, name),
        ),
      );
    const plots = rows.map((name, k) =>
      h(
        "div",
        { class: "plot" },
        h("div", {
          class: "mark",
          hidden: !(k === row && column >= 0),
          style: over(Math.max(column ?? 0, 0)),
        }),
        h(
          "h3",
          { title: name, style: !inTable && `width:${width}px` },
          h("span", {}, breakable(name)),
        ),
        // Described without children, so that Bokeh's stay.
        { tag: "div", attributes: { class: "host", style: `width:${width}px;height:${height}px` } },
      ),
    );
    render(
      this.element,
      inTable && h("div", { id: "columns", style: whole }, names),
      h(
        "div",
        {
          id: "plots",
          class: inTable && "table",
          style: `grid-template-columns:repeat(${this.across},max-content)`,
        },
        plots,
      ),
      inTable &&
        h(
          "div",
          { id: "horizons-axis", style: whole, "aria-hidden": "true" },
          h("i", {}, "horizon"),
          ticks,
        ),
    );
  }

  get boxes() {
    return [...(this.element.querySelector("#plots")?.children ?? [])];
  }

  drawVisible() {
    const frame = this.element.getBoundingClientRect();
    const visible = this.boxes
      .map((box, row) => [box, row])
      .filter(([box]) => {
        const { top, bottom } = box.getBoundingClientRect();
        return bottom > frame.top && top < frame.bottom;
      });
    return Promise.all(
      visible.map(([box, row]) =>
        (this.plots[row] ??= new Plot(
          box.lastChild,
          this.size,
          this.figure.percent,
          this.columns > 1,
        )).draw(this.figure, row, this.columns, this.size),
      ),
    );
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
    const column = within(Math.floor((at - low) / period + GAP / 2), this.columns);
    const distances = x.map((each) => Math.abs(each + column * period - at));
    this.read({
      row,
      column,
      index: distances.reduce((best, each, k) => (each < distances[best] ? k : best), 0),
    });
  }

  async step(event) {
    if (event.key === "Escape") return this.read(null);
    const move = {
      ArrowUp: [-1, 0],
      ArrowDown: [1, 0],
      ArrowLeft: [0, -1],
      ArrowRight: [0, 1],
      Home: [0, -1e9],
      End: [0, 1e9],
    }[event.key];
    if (!move || !this.figure) return;
    event.preventDefault();
    const { row, column, index } = this.cursor ?? { row: 0, column: 0, index: 0 };
    const [down, along] = this.cursor ? move : [0, 0];
    const cursor = {
      row: row + down,
      column: column + along * event.shiftKey,
      index: index + along * !event.shiftKey,
    };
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
    const [row, column, index] = [
      within(cursor.row, rows.length),
      within(cursor.column, this.columns),
      within(cursor.index, x.length),
    ];
    this.cursor = { row, column, index };
    const place = this.plots[row]?.place(x[index] + column * extent(this.figure).period);
    if (!place) return;
    const shown = (value) => (percent ? `${(100 * value).toFixed(1)}%` : spelt(value));
    const lines = inReadingOrder(layers)
      .filter((layer) => layer.kind !== "dots")
      .map((layer) => {
        const values = curves(layer, this.figure, row, column, this.columns).map(
          (curve) => curve[index],
        );
        return (
          values.every(Number.isFinite) &&
          h(
            "tr",
            {},
            h("th", {}, swatch(layer), layer.label),
            h("td", {}, values.map(shown).join(" to ")),
          )
        );
      });
    const title = [
      h("b", {}, rows[row]),
      columns && [" to ", h("b", {}, columns[column])],
      `, ${xNames[index]}`,
    ];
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
  return h("i", {
    class: `swatch ${kind}${dashed ? " dashed" : ""}`,
    style: `color:${colour};opacity:${kind === "band" ? 1.6 * alpha : alpha}`,
  });
}

// Medians and narrow bands first, and the previous answer last.
export function inReadingOrder(layers) {
  const rank = ({ previous, kind }) =>
    10 * Boolean(previous) + ["bars", "line", "band", "dots"].indexOf(kind);
  return layers.toSorted(
    (a, b) => rank(a) - rank(b) || (a.kind === "band" ? b.alpha - a.alpha : 0),
  );
}

// Four digits, or two decimals for a level such as 100 log GDP.
function spelt(value) {
  const size = Math.abs(value);
  const text =
    size && (size < 1e-4 || size >= 1e7)
      ? value.toExponential(3)
      : size >= 100
        ? value.toFixed(size < 1e5 ? 2 : 0)
        : size
          ? value.toPrecision(4)
          : "0";
  return text.replace(/^-/, "\u2212");
}

function decode(text) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let k = 0; k < bytes.length; k++) bytes[k] = binary.charCodeAt(k);
  return new Float32Array(bytes.buffer);
}

function breakable(name) {
  return name.split(/(?<=_)/).map((part) => [part, h("wbr")]);
}
