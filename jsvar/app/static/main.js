// The page. It keeps nothing of the model: it sends each edit, and shows the state that comes back.

import * as api from "./api.js";
import { Chart } from "./chart.js";
import { $, button, giveBack, h, isDraft, render } from "./dom.js";
import { modelPane, scenariosPane, textPane } from "./forms.js";
import { drawNotices, drawResults } from "./results.js";
import { signsPane } from "./signs.js";

const TABS = {
  responses: { title: "Responses", view: "responses", pane: signsPane },
  shares: { title: "Variance shares", view: "shares", pane: signsPane },
  history: { title: "History", view: "history", pane: signsPane },
  forecasts: { title: "Forecasts", view: "forecasts", pane: scenariosPane },
  model: { title: "Data and model", view: "data", pane: modelPane },
  text: { title: "Text", view: "responses", pane: textPane },
};
const MOST_PANELS = 1000; // of one figure
const chart = new Chart($("chart"), $("values"));

let state = null; // the server's latest
let figure = null; // that is on show, with what it was asked for by
let lost = "";
let waiting = 0; // edits on their way, during which the controls stay as the user left them
let refused = null; // one of those edits. The later ones may rest on it, so they fail with it
let pressed = false; // a mouse button, under which nothing may move
let queue = Promise.resolve();
let fetching = false;
const choice = { tab: "responses", shock: "", scenario: "", effect: "", ...recalled("choice") };

const page = {
  controls: null,
  text: "",
  fit: [],
  choice,
  choose,
  say,
  redraw,
  open(tab) {
    commitDraft();
    choose({ tab });
    $("controls").scrollTop = 0;
  },
  point(variable, shock) {
    redraw();
    chart.point(variable, shock);
  },
  // In order. `then` follows once the page shows the outcome, and `otherwise` a refusal.
  edit(action, values, then, otherwise) {
    const send = sendEdit.bind(null, action, values, then, otherwise, giveBack);
    queue = waiting++ ? queue.then(send) : send();
  },
};

async function sendEdit(action, values, then, otherwise, restore) {
  try {
    if (refused) throw refused;
    const { note, state: latest } = await api.post(action, values);
    if (latest.version > state.version) state = latest;
    if (note || action !== "save") say(note);
  } catch (error) {
    [refused, then] = [error, restore];
    otherwise?.();
    if (error.status === 409) askToReplace(JSON.parse(error.message));
    else
      say(
        error instanceof api.Refusal
          ? error.message
          : "jsvar edit can't be reached, so this was not taken.",
        true,
      );
  }
  if (!--waiting) refused = null;
  take(state);
  then?.();
}

function commitDraft() {
  if (isDraft(document.activeElement))
    document.activeElement.onchange({ target: document.activeElement });
}

function recalled(name) {
  try {
    return JSON.parse(sessionStorage.getItem(name));
  } catch {
    return null;
  }
}

function remember(name, value) {
  try {
    sessionStorage.setItem(name, JSON.stringify(value));
  } catch {
    // Only the tab and any half-typed line are lost.
  }
}

function choose(changes) {
  Object.assign(choice, changes);
  redraw();
}

function say(message, bad = false) {
  const close = button("\u00d7", () => say(""), { class: "icon", "aria-label": "Dismiss" });
  render($("toast"), message && h("p", { class: bad && "bad" }, h("span", {}, message), close));
}

function take(latest) {
  state = latest;
  refresh();
  if (!waiting && !pressed)
    Object.assign(page, {
      controls: structuredClone(state.controls),
      text: state.text,
      fit: state.fit,
    });
  redraw();
}

function redraw() {
  if (!state) return drawNotices(page, { lost });
  const { pane } = TABS[choice.tab];
  const asText = [
    h("p", { class: "hint" }, "The config is not valid TOML. Undo, or correct it. "),
    button("Edit as text", () => page.open("text")),
  ];
  document.title = `${state.saved ? "" : "\u2022 "}${state.name} \u2013 jsvar`;
  document.body.dataset.tab = choice.tab;
  $("panel").setAttribute("aria-labelledby", `tab-${choice.tab}`);
  drawTop();
  if (!pressed && (!waiting || pane === signsPane || pane === scenariosPane))
    render(
      $("controls"),
      h("div", { key: pane.name }, state.isToml || pane === textPane ? pane(page) : asText),
    );
  drawRight();
  refresh();
}

function drawTop() {
  const names = Object.keys(TABS);
  const tabs = names.map((name, k) => {
    const onkeydown = ({ key }) => {
      const to =
        names[(k + names.length + ({ ArrowLeft: -1, ArrowRight: 1 }[key] ?? NaN)) % names.length];
      if (!to) return;
      $(`tab-${to}`).focus();
      page.open(to);
    };
    const chosen = name === choice.tab;
    return button(TABS[name].title, () => page.open(name), {
      id: `tab-${name}`,
      role: "tab",
      "aria-selected": String(chosen),
      "aria-controls": "panel",
      tabindex: chosen ? 0 : -1,
      onkeydown,
    });
  });
  const able = (can) => ({ "aria-disabled": String(!can) }); // so that the focus stays
  render(
    $("top"),
    h(
      "h1",
      {},
      h("b", {}, "jsvar"),
      h("bdi", { title: state.name }, state.name.split(/[\\/]/).at(-1)),
    ),
    h("nav", { role: "tablist" }, tabs),
    h(
      "div",
      { id: "actions" },
      h("span", { id: "saved", role: "status" }, state.saved ? "Saved" : "Not saved"),
      button("Undo", () => page.edit("undo", {}), {
        id: "undo",
        title: "Ctrl+Z",
        ...able(state.canUndo),
      }),
      button("Redo", () => page.edit("redo", {}), {
        id: "redo",
        title: "Ctrl+Shift+Z",
        ...able(state.canRedo),
      }),
      button("Save", () => save(), {
        id: "save",
        title: "Ctrl+S",
        class: !state.saved && "primary",
      }),
    ),
  );
}

function save(replacing = "") {
  commitDraft();
  page.edit("save", { replacing });
}

function askToReplace({ digest, difference }) {
  if ($("conflict").open) return;
  const closing = (act) => () => {
    $("conflict").close();
    act?.();
  };
  render(
    $("conflict"),
    h("h2", { id: "conflict-title" }, h("bdi", {}, state.name), " has changed on disk"),
    h("p", {}, "Saving would replace these changes, which were made outside this page:"),
    h("pre", { tabindex: 0 }, difference),
    h(
      "div",
      {},
      button("Cancel", closing(), { id: "keep-both", autofocus: true }),
      button(
        "Load the file",
        closing(() => page.edit("load", {})),
        { id: "load", title: "Undo brings this page's version back" },
      ),
      button(
        "Replace it",
        closing(() => save(digest)),
        { id: "replace", class: "primary" },
      ),
    ),
  );
  $("conflict").showModal();
}

function shocksToShow() {
  return state.controls.equations.length
    ? state.identified.map((name) => ({ name }))
    : state.controls.shocks;
}

// What to ask for. A choice that the model no longer has falls back to the default.
function asked() {
  const { view } = TABS[choice.tab];
  const { scenarios, variables } = state.controls;
  const shocks = shocksToShow();
  const among = (owners, name) => (owners.some((each) => each.name === name) ? name : "");
  if (view === "responses")
    return {
      view,
      shock:
        among(shocks, choice.shock) ||
        (shocks.length * variables.length > MOST_PANELS ? shocks[0].name : ""),
    };
  const scenario = among(scenarios, choice.scenario);
  return view === "forecasts" ? { view, scenario, effect: scenario && choice.effect } : { view };
}

function isOnShow() {
  const counter = asked().view === "data" ? "readings" : "answers";
  return figure?.query === JSON.stringify(asked()) && figure[counter] >= state[counter];
}

async function refresh() {
  if (fetching || lost || isOnShow()) return;
  const query = asked();
  const counts = { answers: state.answers, readings: state.readings, query: JSON.stringify(query) };
  fetching = true;
  try {
    const found = await api
      .get("chart", query)
      .catch((error) => ({ error: error.status === 400 ? "" : error.message }));
    figure = { ...counts, ...found };
    drawRight(); // first, so that the figure is laid out in the room that is left
    await chart.show(found.layers ? figure : null);
    $("chart").dataset.answers = figure.answers;
    $("chart").dataset.view = query.view;
  } finally {
    fetching = false;
  }
  redraw();
}

function drawRight() {
  const [query, shocks, onShow] = [asked(), shocksToShow(), isOnShow()];
  drawResults(page, { state, figure, lost, query, shocks, onShow });
  $("results").setAttribute("aria-busy", String(state.busy || fetching || !onShow));
}

addEventListener("keydown", (event) => {
  if (!(event.ctrlKey || event.metaKey) || event.altKey || !state || $("conflict").open) return;
  const key = event.key.toLowerCase();
  if (key === "s") save();
  else if ((key === "z" || key === "y") && !isDraft(event.target) && event.target.id !== "text")
    page.edit(key === "y" || event.shiftKey ? "redo" : "undo", {});
  else return;
  event.preventDefault();
});

$("controls").onpointerdown = ({ button, target }) =>
  (pressed = button === 0 && target.matches("button, button *, input"));
for (const name of ["pointerup", "pointercancel", "contextmenu", "blur"]) {
  addEventListener(name, () => {
    if (!pressed) return;
    pressed = false;
    setTimeout(() => take(state)); // after the click
  });
}

addEventListener("pagehide", () => {
  remember("choice", choice);
  const field = document.activeElement;
  remember("draft", isDraft(field) ? { id: field.id, old: field.shown, text: field.value } : null);
});

function restoreDraft() {
  const draft = recalled("draft");
  const field = draft && $(draft.id);
  remember("draft", null);
  if (!field || field.shown !== draft.old) return;
  field.value = draft.text;
  field.focus();
  field.oninput?.({ target: field });
}

async function follow() {
  for (;;) {
    try {
      const latest = await api.get("state", { after: lost ? "" : (state?.version ?? "") });
      const first = !state;
      if (!first && !lost && latest.version <= state.version) continue;
      if (lost) [lost, figure] = ["", null];
      take(latest);
      if (first) restoreDraft();
    } catch (error) {
      if (error instanceof api.Refusal) lost = error.message;
      else if (error.name === "TypeError" && /fetch|network|load failed/i.test(error.message))
        lost =
          "jsvar edit has ended, or the tunnel to it is closed. The page goes on once it is back.";
      else throw error;
      redraw();
      await new Promise((resolve) => setTimeout(resolve, 1500));
    }
  }
}

follow();
