"""Whole runs of the models that need Markov chains, and a sweep's cost in the number of rows."""

import itertools
import json
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from speed.processes import child, jax_start

SEEDS = 3
RUNS = ("volatility", "mixed", "us35", "today")
ROWS, GAPS = 250, ("One cell in twenty is empty", "One series is quarterly")
_GROWN = "import sys; sys.path.append(sys.argv[1]); import speed.chains as c; c.grown()"


def _config(folder: Path, name: str, scratch: Path) -> Path:
    """`us35` gets a stochastic volatility and t errors."""
    if name != "us35":
        return folder / f"{name}.toml"
    text = (folder / "us35.toml").read_text().replace('path = "', f'path = "{folder.resolve()}/')
    more = '[model]\nvolatility = "stochastic"\nerrors = "t"'
    (path := scratch / "us35.toml").write_text(text.replace("[model]", more))
    return path


def runs(folder: Path) -> tuple[float, list[list[Any]]]:
    """J, and a row for each model. The chains' length depends on the seed, so several are run."""
    found, starts = {}, []
    for name in RUNS:
        with tempfile.TemporaryDirectory() as text:
            scratch, turns = Path(text), []
            for turn, seed in enumerate([0, *range(SEEDS)]):  # the first has an empty cache
                out = scratch / f"out{turn}"
                line = ["run", _config(folder, name, scratch), "--out", out, "--seed", seed]
                _, seconds, memory = child("-m", "jsvar", *line, cache=scratch / "cache")
                summary = json.loads((out / "summary.json").read_text())
                figures = summary["chain"]["sweeps"], summary["ess"], summary["seconds"]["compile"]
                turns.append((seconds, memory, *figures))
                starts.append(jax_start())
        found[name] = turns
    j, rows = statistics.median(starts), []
    for name, (first, *later) in found.items():
        seconds, memory, sweeps, ess, loading = zip(*later, strict=True)
        times = [statistics.median(seconds), *(t / j for t in (seconds[0], max(seconds)))]
        sizes = [f"{min(sweeps):,} to {max(sweeps):,}", min(ess), max(first[1], *memory)]
        # The difference between two whole runs would be lost in their drift.
        rows.append([f"`{name}`", *times, (first[-1] - loading[0]) / j, *sizes])
    return j, rows


def growth() -> Iterator[list[Any]]:
    """With the usual number of rows, and ten times as many: medians over the seeds."""
    for (quarterly, name), rows in itertools.product(enumerate(GAPS), (ROWS, 10 * ROWS)):
        line = "-c", _GROWN, Path(__file__).parents[1], quarterly, rows
        turns = [child(*line, seed) for seed in range(SEEDS)]
        sweeps, *times = zip(*(json.loads(each.output) for each in turns), strict=True)
        span, memory = f"{min(sweeps):,} to {max(sweeps):,}", max(each.memory for each in turns)
        yield [name, f"{rows:,}", span, *map(statistics.median, times), memory]


def grown() -> None:
    """Print the figures of five simulated series with gaps, whose volatility changes."""
    import numpy as np
    import pandas as pd

    import jsvar

    quarterly, rows, seed = map(int, sys.argv[2:])
    generator = np.random.default_rng(seed)
    scale = np.exp(np.convolve(generator.normal(0, 0.15, rows), 0.9 ** np.arange(60))[:rows])
    scale *= np.sqrt(6 / generator.chisquare(6, rows))
    shocks = generator.normal(size=(rows, 5)) + generator.normal(size=(rows, 1))
    frame = pd.DataFrame((scale[:, None] * shocks).cumsum(axis=0), columns=[*"abcde"])
    frame.index = pd.period_range(end="2025-12", periods=rows, freq="M")
    keys: dict[str, Any] = {"gaps": "estimate", "volatility": "stochastic", "errors": "t"}
    if quarterly:
        frame["a"] = frame["a"].rolling(3).mean().where(frame.index.month % 3 == 0)
        keys["aggregate"] = {"a": "mean"}
    else:
        frame = frame.mask(generator.random(frame.shape) < 0.05)
    started = time.perf_counter()
    posterior = jsvar.fit(frame, 4, prior="minnesota", shrinkage=0.04, **keys)
    summary = jsvar.identify(posterior, {"demand": ["a, b > 0"]}).summary
    seconds = time.perf_counter() - started - summary["seconds"]["compile"]
    sweeps = summary["chain"]["sweeps"]
    json.dump([sweeps, 1e3 * summary["seconds"]["chain"] / sweeps, seconds], sys.stdout)
