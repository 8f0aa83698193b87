// The table of signs, variables down and shocks across.

import { $, button, field, h, within } from "./dom.js";
import { boxes } from "./forms.js";

const CYCLE = ["+", "-", "0", ""];
const GLYPHS = { "+": "+", "-": "\u2212", 0: "0", "": "" };
const WORDS = { "+": "positive", "-": "negative", 0: "zero", "": "free" };
const KEYS = { "+": "+", "=": "+", "-": "-", 0: "0", Delete: "", Backspace: "", ".": "" };
const MOVES = {
  ArrowUp: [-1, 0],
  ArrowDown: [1, 0],
  ArrowLeft: [0, -1],
  ArrowRight: [0, 1],
  PageUp: [-10, 0],
  PageDown: [10, 0],
  Home: [0, -1e3],
  End: [0, 1e3],
};
const UPRIGHT = 5; // shocks whose names fit across

// The chosen cell. It keeps its horizons while a click takes it through "free".
let chosen = { row: 0, column: 0, horizons: "" };

export function signsPane(page) {
  const { variables, shocks, equations, signsFile } = page.controls;
  if (equations.length) return equationsPane(page);
  chosen.row = within(chosen.row, variables.length);
  chosen.column = within(chosen.column, shocks.length);
  const add = () =>
    page.edit("add", { kind: "shock", name: "" }, () => focus(page, 0, shocks.length));
  return [
    h(
      "div",
      { id: "signs-title", class: "title" },
      h("h2", {}, "Signs"),
      button("Add a shock", add, { id: "add-shock" }),
    ),
    signsFile &&
      h(
        "p",
        { id: "signs-file", class: "hint" },
        "The grey signs are in ",
        h("bdi", {}, signsFile),
        ". ",
        button("Copy them into the config", () => page.edit("copy_signs", {}), { class: "link" }),
      ),
    variables.length > 0 &&
      shocks.length > 0 &&
      h("div", { id: "table-and-bar" }, table(page), bar(page)),
    shocks.length > 0 && h("h2", { id: "lines-title" }, "Other lines"),
    boxes(page, "shock", shocks, otherLine(variables)),
  ];
}

function otherLine([first = "gdp", second = "cpi"]) {
  const spelt = (name) => (/^[\p{L}_][\p{L}\p{N}_]*$/u.test(name) ? name : `\`${name}\``);
  return `a line, such as ${spelt(first)} > ${spelt(second)} at 0..3`;
}

function equationsPane(page) {
  const entries = page.controls.equations.map(({ name, lines }) => [
    h("dt", {}, name),
    lines.map((line) => h("dd", {}, line)),
  ]);
  return [
    h(
      "div",
      { class: "title" },
      h("h2", {}, "Equations"),
      button("Edit as text", () => page.open("text")),
    ),
    h("p", { class: "hint" }, "These identify every shock, in place of a table of signs."),
    h("dl", {}, entries),
  ];
}

function table(page) {
  const { variables, shocks } = page.controls;
  const names = shocks.map(({ name, cells, lines }, column) => {
    const kinds = [
      column === chosen.column && "chosen",
      [...cells, ...lines].some((each) => each.fault) && "faulty",
    ];
    return h(
      "th",
      {
        scope: "col",
        title: name,
        class: kinds.filter(Boolean).join(" "),
        style: `width:${99 / shocks.length}%`,
      },
      h("span", {}, name),
    );
  });
  const rows = variables.map((name, row) =>
    h(
      "tr",
      {},
      h(
        "th",
        { scope: "row", title: name, class: row === chosen.row && "chosen" },
        h("span", {}, name),
      ),
      shocks.map((_, column) => h("td", {}, cell(page, row, column))),
    ),
  );
  const upright = shocks.length <= UPRIGHT;
  const kinds = [!upright && "slanted", variables.length > 14 && "long"].filter(Boolean).join(" ");
  return h(
    "table",
    {
      id: "signs",
      role: "grid",
      "aria-label": "Signs of the responses",
      "aria-describedby": "keys",
      class: kinds,
    },
    h("thead", {}, h("tr", {}, h("td"), names)),
    h("tbody", {}, rows),
  );
}

function cell(page, row, column) {
  const shock = page.controls.shocks[column];
  const { sign, horizons, locked, mentioned, twice, fault } = shock.cells[row];
  const isChosen = row === chosen.row && column === chosen.column;
  const facts = [
    WORDS[sign] + (horizons && ` at ${horizons}`),
    mentioned && "also in another line",
    locked && "in the file of signs",
    fault,
  ];
  const said = `${page.controls.variables[row]} to ${shock.name}: ${facts.filter(Boolean).join("; ")}`;
  const steps = twice ? CYCLE.slice(0, -1) : CYCLE; // once free, the cell would take up the other line
  const cycle = () => set(page, row, column, steps[(steps.indexOf(sign) + 1) % steps.length]);
  const toHorizons = (event) => {
    event.preventDefault();
    choose(page, row, column);
    $("horizons").focus();
    $("horizons").select();
  };
  const onkeydown = (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key.toLowerCase() === "h") return toHorizons(event);
    if (event.key in MOVES) focus(page, row + MOVES[event.key][0], column + MOVES[event.key][1]);
    else if (event.key in KEYS) set(page, row, column, KEYS[event.key]);
    else return;
    event.preventDefault();
  };
  return button(
    [GLYPHS[sign], horizons && h("small", {}, horizons)],
    (event) => (event.shiftKey ? toHorizons(event) : cycle()),
    {
      id: `cell-${row}-${column}`,
      class: [WORDS[sign], locked && "locked", mentioned && "mentioned", isChosen && "chosen"]
        .filter(Boolean)
        .join(" "),
      tabindex: isChosen ? 0 : -1,
      title: said,
      "aria-label": said,
      "aria-invalid": fault ? "true" : null,
      oncontextmenu: toHorizons,
      onkeydown,
    },
  );
}

function bar(page) {
  const { row, column } = chosen;
  const shock = page.controls.shocks[column];
  const { sign, horizons } = shock.cells[row];
  const send = (text) => {
    chosen.horizons = text;
    if (sign) set(page, row, column, sign, text);
  };
  const attributes = field(sign ? horizons : chosen.horizons, send);
  const onkeydown = (event) => {
    attributes.onkeydown(event);
    if (event.key !== "Enter" && event.key !== "Escape") return;
    event.preventDefault();
    focus(page, row, column);
  };
  const usual = "Click or Space cycles +, \u2212, 0 and free. Right-click or H sets the horizons.";
  const hint = !sign && chosen.horizons ? "These horizons count once the cell has a sign." : usual;
  return h(
    "div",
    { id: "bar" },
    h(
      "label",
      { for: "horizons" },
      "Horizons of ",
      h("b", {}, page.controls.variables[row]),
      " to ",
      h("b", {}, shock.name),
    ),
    h("input", {
      id: "horizons",
      key: `${row} ${column}`,
      placeholder: "impact, or 0..3",
      ...attributes,
      onkeydown,
    }),
    h("p", { id: "keys", class: "hint" }, hint),
  );
}

function choose(page, row, column) {
  if (row !== chosen.row || column !== chosen.column) chosen = { row, column, horizons: "" };
  page.point(page.controls.variables[row], page.controls.shocks[column].name);
}

function focus(page, row, column) {
  const { variables, shocks } = page.controls;
  if (!variables.length || !shocks.length) return;
  choose(page, within(row, variables.length), within(column, shocks.length));
  $(`cell-${chosen.row}-${chosen.column}`)?.focus();
}

// The cell changes at once, so that quick clicks go on from it. The server has the last word.
function set(page, row, column, sign, typed) {
  const shock = page.controls.shocks[column];
  const own = shock.cells[row];
  if (row !== chosen.row || column !== chosen.column) chosen = { row, column, horizons: "" };
  const horizons = typed ?? (own.sign ? own.horizons : chosen.horizons);
  chosen.horizons = horizons;
  if (!own.locked) Object.assign(own, { sign, horizons: sign && horizons });
  page.edit("sign", {
    shock: shock.name,
    variable: page.controls.variables[row],
    sign,
    horizons: sign && horizons,
  });
  choose(page, row, column);
}
