// The controls beside the table of signs: lines, scenarios, the data, the model and the text.

import { $, button, field, h, isDraft, menu, once, rekey } from "./dom.js";

const PAUSE = 600; // milliseconds without typing, after which the text is run

// For each shock or scenario: its name, its lines with their errors, and room for one more.
export function boxes(page, kind, owners, example) {
  const all = owners.map((owner, k) => {
    const { name, lines, locked } = owner;
    const keepFocus = () =>
      document.activeElement === document.body && $(`${kind}-${k}-new`)?.focus();
    const send = (text, old, then) => {
      page.edit("line", { section: `${kind}s`, name: owner.name, old, new: text }, then);
      if (kind === "scenario") page.choice.scenario = owner.name;
    };
    const rows = lines.map((line, i) => {
      const change = (text, old, input) => {
        send(text, old, document.activeElement === input ? keepFocus : null);
        rekey(input.parentNode, `line ${(line.text = text.trim())}`);
      };
      return h(
        "div",
        { key: `line ${line.text}`, class: "line" },
        h("input", {
          key: "text",
          id: `${kind}-${k}-line-${i}`,
          "aria-label": `Line of ${name}`,
          readonly: line.locked,
          ...field(line.text, change),
          "aria-invalid": line.fault ? "true" : null,
          "aria-describedby": line.fault ? `${kind}-${k}-fault-${i}` : null,
        }),
        line.fault && h("p", { id: `${kind}-${k}-fault-${i}`, class: "fault" }, line.fault),
      );
    });
    const onpaste = (event) => {
      const pasted = event.clipboardData.getData("text").trim();
      if (!pasted.includes("\n") || event.target.value) return;
      event.preventDefault();
      send(pasted, "");
    };
    const rename = (text) => {
      const [old, shown] = [owner.name, page.choice[kind] === owner.name];
      page.edit(
        "rename",
        { kind, name: old, new: text },
        null,
        () => shown && (page.choice[kind] = old),
      );
      owner.name = text.trim(); // for the edits that follow at once
      if (shown) page.choice[kind] = owner.name;
    };
    const remove = () =>
      page.edit("remove", { kind, name: owner.name }, () => $(`add-${kind}`).focus());
    return h(
      "div",
      { class: "box", role: "group", "aria-label": `${kind} ${name}` },
      h(
        "div",
        { class: "owner" },
        h("input", {
          id: `${kind}-${k}-name`,
          "aria-label": `Name of the ${kind}`,
          title: "Type to rename",
          readonly: locked,
          ...field(name, rename),
        }),
        !locked &&
          button("\u00d7", once(remove), {
            class: "icon",
            "aria-label": `Remove ${name}`,
            title: `Remove this ${kind}`,
          }),
      ),
      rows,
      h("input", {
        id: `${kind}-${k}-new`,
        class: "new",
        "aria-label": `New line for ${name}`,
        placeholder: example,
        onpaste,
        ...field("", (text) => send(text, "")),
      }),
    );
  });
  return h("div", { id: `${kind}-boxes` }, all);
}

function group(page, name) {
  const rows = page.controls.fields
    .filter((each) => each.group === name)
    .map(({ place, label, value, choices, default: usual }) => {
      const send = (text) => page.edit("key", { place, text });
      const named = [...new Set([...choices, value])].filter(Boolean).map((each) => [each, each]);
      const control = choices.length
        ? menu([["", `default: ${usual}`], ...named], value, send, { id: place })
        : h("input", { id: place, placeholder: usual, ...field(value, send) });
      return h("label", {}, h("span", {}, label), control);
    });
  return h("div", { id: `group-${name}` }, h("h2", {}, name), h("div", { class: "fields" }, rows));
}

export function scenariosPane(page) {
  const { scenarios, variables, nextPeriod } = page.controls;
  const add = () =>
    page.edit("add", { kind: "scenario", name: "" }, () =>
      $(`scenario-${scenarios.length}-new`)?.focus(),
    );
  return [
    group(page, "Forecast"),
    h(
      "div",
      { id: "scenarios-title", class: "title" },
      h("h2", {}, "Scenarios"),
      button("Add a scenario", add, { id: "add-scenario" }),
    ),
    boxes(
      page,
      "scenario",
      scenarios,
      `a line, such as ${variables.at(-1)} = baseline + 1 in ${nextPeriod}`,
    ),
    h(
      "p",
      { id: "scenarios-hint", class: "hint" },
      "A line gives a value or a bound, then ",
      h("code", {}, "in"),
      " and its dates. End it with ",
      h("code", {}, "by"),
      " and a shock's name to let only that shock move.",
    ),
  ];
}

export function modelPane(page) {
  const { expressions, series } = page.controls;
  const rows = expressions.map(({ name, text, walk }, k) => {
    const id = (part) => `variable-${k}-${part}`;
    const up = () =>
      page.edit("move_up", { name }, () => $(`variable-${k - 1}-${k > 1 ? "up" : "name"}`).focus());
    const onchange = ({ target }) =>
      page.edit("random_walk", { name, on: target.checked ? "yes" : "" });
    return h(
      "tr",
      {},
      h(
        "td",
        {},
        h("input", {
          id: id("name"),
          "aria-label": "Name of the variable",
          ...field(name, (to) => page.edit("rename", { kind: "variable", name, new: to })),
        }),
      ),
      h(
        "td",
        {},
        h("input", {
          id: id("text"),
          class: "code",
          "aria-label": `Expression of ${name}`,
          ...field(text, (to) => page.edit("expression", { name, text: to })),
        }),
      ),
      h(
        "td",
        {},
        walk !== null &&
          h("input", {
            id: id("walk"),
            type: "checkbox",
            checked: walk,
            onchange,
            "aria-label": `The prior takes ${name} for a random walk`,
          }),
      ),
      h(
        "td",
        {},
        button("\u2191", once(up), {
          id: id("up"),
          class: "icon",
          disabled: !k,
          "aria-label": `Move ${name} up`,
          title: "Move up",
        }),
        button(
          "\u00d7",
          once(() => page.edit("remove", { kind: "variable", name })),
          {
            id: id("remove"),
            class: "icon",
            "aria-label": `Remove ${name}`,
            title: "Remove, with its signs",
          },
        ),
      ),
    );
  });
  const titles = ["Name", "Made from the file as", "Random walk", ""].map((title) =>
    h("th", { scope: "col" }, title),
  );
  const add = (name) => name.trim() && page.edit("add", { kind: "variable", name });
  return [
    group(page, "Sample"),
    h(
      "div",
      { id: "left-out" },
      page.controls.leftOut.map((note) => h("p", { class: "notice" }, note)),
    ),
    group(page, "Model"),
    h("h2", {}, "Variables"),
    h("table", { id: "variables" }, h("thead", {}, h("tr", {}, titles)), h("tbody", {}, rows)),
    h("input", {
      id: "add-variable",
      class: "new",
      list: "series",
      "aria-label": "Add a series of the file",
      placeholder: "add a series of the file",
      ...field("", add),
    }),
    h(
      "datalist",
      { id: "series" },
      series.map((name) => h("option", { value: name })),
    ),
    group(page, "Draws"),
    page.fit.length > 0 &&
      h(
        "div",
        { id: "fit" },
        h("h2", {}, "The fit"),
        page.fit.map(([name, text]) => h("p", {}, h("b", {}, name), " ", text)),
      ),
  ];
}

let typing;

export function textPane(page) {
  const send = (area) => {
    clearTimeout(typing);
    if (!isDraft(area)) return;
    const [old, text] = [area.shown, area.value];
    area.shown = text;
    page.edit("text", { old, new: text }, null, () => (area.shown = old));
  };
  const oninput = ({ target }) => {
    clearTimeout(typing);
    typing = setTimeout(() => send(target), PAUSE);
    page.redraw();
  };
  const onkeydown = ({ key, target }) => {
    if (key !== "Escape") return;
    target.shown = undefined;
    page.redraw();
  };
  const area = $("text");
  const count = (area && isDraft(area) ? area.value : page.text).split("\n").length;
  const commit = ({ target }) => send(target);
  return [
    h("h2", { id: "text-title" }, "The config"),
    h(
      "div",
      { id: "editor" },
      h(
        "pre",
        { "aria-hidden": "true" },
        Array.from({ length: count }, (_, k) => k + 1).join("\n"),
      ),
      h("textarea", {
        id: "text",
        "aria-labelledby": "text-title",
        rows: count + 1,
        wrap: "off",
        spellcheck: "false",
        value: page.text,
        oninput,
        onkeydown,
        onchange: commit,
        onblur: commit,
      }),
    ),
  ];
}
