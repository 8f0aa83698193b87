"""Whole runs of two models of equations, and the search under eight soft lines."""

import dataclasses
import json
import statistics
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

from speed.processes import child, jax_start

DRAWS, SECONDS = 10_000, 4
_CALL = "import sys; sys.path.append(sys.argv[1]); import speed.structural as s; s.searches()"


def runs(folder: Path) -> tuple[float, list[list[Any]]]:
    """J, and for each model the median of three commands after a first that fills the cache."""
    starts, rows = [jax_start() for _ in range(3)], []
    for name in ("labour", "monetary"):
        with tempfile.TemporaryDirectory() as text:
            command = "-m", "jsvar", "run", folder / f"{name}.toml", "--draws", DRAWS, "--out"
            each = [child(*command, Path(text, str(i)), cache=Path(text, "c")) for i in range(4)]
            ess = json.loads(Path(text, "0", "summary.json").read_text())["ess"]
        later = statistics.median(run.seconds for run in each[1:])
        rows.append([f"`{name}`", later, ess / later, each[-1].memory])
    j = statistics.median([*starts, jax_start(), jax_start()])
    return j, [[*row[:2], row[1] / j, *row[2:]] for row in rows]


def _softened(result: Any, signed: bool, narrowing: float) -> dict[str, list[str]]:
    """A line for each shock, on the first impact whose sign is restricted, or is free.

    A normal density of s.d. s / sqrt(k^2 - 1) makes a normal band of s.d. s narrower by k.
    """
    changes = {}
    for shock, lines in result.config["shocks"].items():
        impacts = result.impact.sel(shock=shock).to_pandas()
        name = next(v for v in impacts if ((impacts[v] > 0).nunique() == 1) == signed)
        low, middle, high = impacts[name].quantile([0.16, 0.5, 0.84])
        sd = (high - low) / 2 / (narrowing**2 - 1) ** 0.5
        changes[f"shocks.{shock}"] = [*lines, f"{name} ~ normal({middle:.4g}, {sd:.4g})"]
    return changes


def searches() -> None:
    """Print each case's Kish size a second, on tuned code: the median of three turns."""
    import jsvar
    from jsvar.runs.model import fit_model, read_model
    from jsvar.runs.run import run
    from jsvar.runs.spec import Spec

    warnings.simplefilter("ignore")
    plain, spec = jsvar.run(sys.argv[2], draws=4000), Spec.of(sys.argv[2])
    cases = {
        "Signs alone": {},
        "Each halves the band of a signed impact": _softened(plain, True, 2),
        "Each halves the band of a free impact": _softened(plain, False, 2),
        "Each makes a signed band 30 times narrower": _softened(plain, True, 30),
    }
    timed = {"sampler.max_seconds": SECONDS, "sampler.draws": 100}
    models = {name: read_model(spec.with_changes(own | timed)) for name, own in cases.items()}
    fitted, rates = fit_model(models["Signs alone"]), {name: [] for name in cases}
    for _ in range(3):
        for name, model in models.items():
            outcome = run(dataclasses.replace(model, fitted=fitted, timed=True))
            rates[name].append(outcome.search.store.kish / outcome.search.seconds)
    print(json.dumps({name: statistics.median(own) for name, own in rates.items()}))


def soft_lines(large: Path) -> list[list[Any]]:
    rates = json.loads(child("-c", _CALL, Path(__file__).parents[1], large).output)
    return [[name, rate, rates["Signs alone"] / rate] for name, rate in rates.items()]
