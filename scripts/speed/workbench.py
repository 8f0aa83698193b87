"""`jsvar edit` in Chromium: the wait from a click to the redrawn responses, and the memory."""

import contextlib
import os
import random
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import psutil
from playwright.sync_api import Page, sync_playwright

from speed.processes import jax_start

LOOKS = (20, 60, 100, 140, 200)  # the edits after which memory is read
CYCLE = ("+", "-", "0", "free")
LAPTOP = {"width": 1366, "height": 768}
# Seconds from the click to the frame after the first redraw, and to that of the final answer. A
# hard model gets ten seconds more for that, and the next click then cancels it.
CLICK = """async (cell) => {
  const [chart, results] = ["chart", "results"].map((id) => document.getElementById(id));
  const frame = () => new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));
  const until = async (element, patience, met) => {
    await new Promise((resolve) => {
      const watch = new MutationObserver(() => met() && resolve(watch.disconnect()));
      setTimeout(resolve, patience);
      if (met()) resolve();
      else watch.observe(element, { attributes: true });
    });
    await frame();
    return (performance.now() - started) / 1000;
  };
  const [before, started] = [chart.dataset.answers, performance.now()];
  cell.click();
  const first = await until(chart, 60_000, () => chart.dataset.answers !== before);
  const last = await until(results, 10_000, () => results.getAttribute("aria-busy") === "false");
  return [first, last];
}"""


@contextlib.contextmanager
def opened(*config: Path, scale: float = 1) -> Iterator[tuple[Page, psutil.Process]]:
    environment = {**os.environ, "JSVAR_CACHE": "off"}
    line = [sys.executable, "-m", "jsvar", "edit", *map(str, config), "--no-browser"]
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        server = subprocess.Popen(line, cwd=folder, env=environment, text=True, **pipes)
        try:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport=LAPTOP, device_scale_factor=scale)
            page.goto(server.stdout.readline())
            page.wait_for_selector("#worth.final")
            yield page, psutil.Process(server.pid)
        finally:
            server.terminate()
            server.wait()


class Session(NamedTuple):
    waits: dict[str, list[list[float]]]  # by the sign that a click leads to
    memory: list[list[float]]  # the server's and the page's, at each of the LOOKS
    j: float  # the median of some between the edits


def _session(page: Page, server: psutil.Process) -> Session:
    """Free cells, chosen at random, each go once through the cycle."""
    cells = page.locator("#signs .free:not(.mentioned)")
    free, chosen = cells.evaluate_all("(all) => all.map((x) => x.id)"), random.Random(0)
    tools, waits, memory, starts = page.context.new_cdp_session(page), defaultdict(list), [], []
    for edit in range(LOOKS[-1]):
        if edit % len(CYCLE) == 0:
            cell = page.locator(f"#{chosen.choice(free)}")
        if edit % (3 * len(CYCLE)) == 0:
            starts.append(jax_start())
        waits[CYCLE[edit % len(CYCLE)]].append(cell.evaluate(CLICK))
        if edit + 1 in LOOKS:
            tools.send("HeapProfiler.collectGarbage")
            heap = tools.send("Runtime.getHeapUsage")["usedSize"]
            memory.append([server.memory_info().rss / 2**20, heap / 2**20])
    return Session(waits, memory, statistics.median(starts))


def clicks(us35: Path) -> tuple[list[list[Any]], list[list[Any]]]:
    """The waits, by the sign that a click leads to; and the memory along the way."""
    rows, sizes = [], []
    for name, config in {"The example": [], "`us35`": [us35.resolve()]}.items():
        with opened(*config) as (page, server):
            waits, memory, j = _session(page, server)
        signs = {"a sign, or free": waits["+"] + waits["-"] + waits["free"], "a zero": waits["0"]}
        for sign, own in signs.items():
            firsts, lasts = zip(*own, strict=True)
            first, ninth = statistics.median(firsts), statistics.quantiles(firsts, n=10)[-1]
            rows.append([name, sign, j, first, first / j, ninth / j, statistics.median(lasts)])
        parts = zip(("jsvar", "the page's heap"), zip(*memory, strict=True), strict=True)
        sizes += [[name, part, *own] for part, own in parts]
    return rows, sizes
