// What stands around the figure: notices, its heading, the downloads, the legend and the `ess`.

import * as api from "./api.js";
import { inReadingOrder, swatch } from "./chart.js";
import { $, button, h, menu, render } from "./dom.js";

const number = (value) => Math.round(value).toLocaleString("en");

export function drawNotices(page, { state, figure, lost }) {
  const notice = (kind, title, text, ...more) =>
    h("p", { class: `notice ${kind}` }, h("b", {}, title), " ", h("span", {}, text), more);
  render(
    $("notices"),
    lost && notice("error", "Not connected.", lost),
    state?.changedOnDisk &&
      notice(
        "warning",
        "Changed on disk.",
        "The config was edited outside this page. ",
        button("Load the file", () => page.edit("load", {}), { class: "link" }),
      ),
    state?.hint && notice("hint", "A new model.", state.hint),
    state?.error && notice("error", "Not run.", state.error),
    [...(state?.warnings ?? []), ...(figure?.warnings ?? [])].map((text) =>
      notice("warning", "Warning.", text),
    ),
  );
}

// `onShow` says whether the figure is the latest that the server has for the `query`.
export function drawResults(page, { state, figure, lost, query, shocks, onShow }) {
  const isData = query.view === "data";
  const current = !lost && onShow && (isData ? state.dataCurrent : state.current);
  const { answer, previous, layers } = figure ?? {};
  const ready = current && layers && (isData || !state.busy);
  const stale = current ? "" : state.error || lost ? "stale" : "stale soon";
  const level = !current ? "behind" : answer?.final && answer.complete ? "final" : "rough";
  const word = {
    behind: "Out of date",
    rough: answer?.final ? "Out of time" : "Rough",
    final: "Final",
  }[level];
  const worth =
    answer &&
    h(
      "span",
      {
        id: "worth",
        class: level,
        title:
          "ess is the effective number of independent draws. A final answer is what jsvar run gives.",
      },
      h("b", {}, word),
      ` ess ${number(answer.ess)} of ${number(answer.draws)} draws`,
    );
  const files = ["csv", "png", "svg", "pdf"].map((format) => {
    const get = () =>
      ready && api.download({ ...query, format }).catch((error) => page.say(error.message, true));
    return button(format.toUpperCase(), get, {
      id: `download-${format}`,
      "aria-disabled": String(!ready),
      title: format === "csv" ? "Download the numbers" : "Download the figure",
    });
  });
  drawNotices(page, { state, figure, lost });
  $("results").className = stale;
  render(
    $("caption"),
    h(
      "div",
      { id: "heading" },
      h("h2", {}, figure?.heading ?? ""),
      figure?.note && h("span", { class: "hint", title: figure.note }, figure.note),
    ),
    h(
      "div",
      { id: "choices" },
      choices(page, query, shocks, state.controls.scenarios),
      h("span", { id: "files", role: "group", "aria-label": "Download" }, files),
    ),
    figure?.error && h("p", { id: "nothing" }, figure.error),
  );
  const label = (layer) =>
    layer.label + (layer.previous && layer.kind === "line" ? ` (ess ${number(previous.ess)})` : "");
  render(
    $("legend"),
    h(
      "div",
      { id: "keys-of-figure" },
      inReadingOrder(layers ?? []).map((layer) =>
        h("span", {}, swatch(layer), h("bdi", {}, label(layer))),
      ),
    ),
    h(
      "div",
      { id: "progress" },
      worth,
      (state.busy || state.stopped) &&
        h(
          "div",
          { id: "doing" },
          h("span", { title: state.doing }, state.busy ? state.doing : "Stopped"),
          button(
            state.busy ? "Stop" : "Run again",
            () => page.edit(state.busy ? "stop" : "resume", {}),
            { id: "stop", class: "link" },
          ),
        ),
    ),
  );
}

function choices(page, { view, shock, scenario, effect }, shocks, scenarios) {
  const named = (owners) => owners.map(({ name }) => [name, name]);
  if (view === "responses") {
    return (
      shocks.length > 1 &&
      menu([["", "All shocks"], ...named(shocks)], shock, (to) => page.choose({ shock: to }), {
        id: "which-shock",
        "aria-label": "The shocks to show",
      })
    );
  }
  const onchange = ({ target }) => page.choose({ effect: target.checked ? "yes" : "" });
  return (
    view === "forecasts" &&
    scenarios.length > 0 && [
      scenario &&
        h(
          "label",
          { key: "effect" },
          h("input", { id: "effect", type: "checkbox", checked: Boolean(effect), onchange }),
          " less the baseline",
        ),
      menu(
        [["", "Baseline"], ...named(scenarios)],
        scenario,
        (to) => page.choose({ scenario: to }),
        {
          id: "which-scenario",
          "aria-label": "The scenario to show",
        },
      ),
    ]
  );
}
