"""Measure jsvar beside a one-core NumPy baseline, in one run, and print Markdown tables.

jsvar uses every core, or every GPU if JAX finds one. Each figure comes from a fresh process with
no compilation cache unless it says otherwise. Run it on Linux, on an idle machine.
"""

import argparse
import functools
import itertools
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from speed import chains, forecasting, peer, robustness, structural
from speed.processes import child
from speed.reading import readings
from speed.waiting import first_runs, waits

HERE = Path(__file__).parent
# Candidates per admissible draw of Algorithm 1, where a short run finds too few to measure it.
KNOWN_CANDIDATES = {"us35": 8_700, "oil": 50_000}
PLANS = {  # the draws to ask for, and the methods
    "us15": (10_000, ["cmy", "sequential"]),
    "us35": (5_000, ["cmy", "sequential"]),
    "oil": (1_000, ["sequential"]),
    "uhlig": (30_000, ["sequential", "cmy", "cmy-unweighted", "rwz", "read"]),
}
# The draws to ask for.
HARD = {"inflation17": 2000, "shares": 5000, "eight_dates": 1000, "oil": 5000, "20x20": 1000}
EXTRA = {
    "technology": ["gov_spending = 0"],
    "monetary": ["tfp_util_growth = 0", "shock > 0 in 1994Q4", "shock < 0 in 2001Q2"],
    "financial": ["shock < 0 in 2008Q4"],
}


def table(title: str, header: str, rows: Iterable[Iterable[Any]]) -> None:
    def cell(value: Any) -> str:
        if not isinstance(value, float):
            return "" if value is None else str(value)
        return f"{float(f'{value:.3g}'):,.0f}" if abs(value) >= 100 else f"{value:.3g}"

    print(f"\n### {title}\n\n| {header} |\n|{' --- |' * (header.count('|') + 1)}")
    for row in rows:
        print(f"| {' | '.join(map(cell, row))} |", flush=True)


class Benchmark:
    def __init__(self, folder: Path, figure: Path) -> None:
        self.folder, self.figure = folder, figure
        self.beside = functools.cache(self._beside)

    def measure(
        self, model: str, methods: list[str], one_core: bool = False, **options: Any
    ) -> Any:
        job = {"folder": str(self.folder), "model": model, "methods": methods, "seconds": 15}
        line = HERE / "measurements.py", json.dumps(job | options)
        output, _, memory = child(*line, one_core=one_core)
        return {name: figures | {"MiB": memory} for name, figures in json.loads(output).items()}

    def one(self, model: str, method: str, **options: Any) -> dict[str, Any]:
        return self.measure(model, [method], **options)[method]

    def _beside(self, model: str) -> tuple[dict[str, float], dict[str, Any]]:
        """The baseline's figures, and those of jsvar's methods, from one process."""
        draws, methods = PLANS[model]
        base = "numpy-rwz" if model == "uhlig" else "numpy-cmy"
        found = self.measure(model, [base, *methods], draws=draws, seconds=4)
        rates = found.pop(base)
        if model in KNOWN_CANDIDATES:
            rates["admissible/s"] = rates["candidates/s"] / KNOWN_CANDIDATES[model]
        return rates, found

    def algorithm1(self) -> None:
        rows = []
        for model in ("us15", "us35"):
            base, found = self.beside(model)
            rates = base["candidates/s"], found["cmy"]["candidates/s"]
            others = (found["cmy"][key] for key in ("compile", "MiB", "device"))
            rows.append([model, *rates, rates[1] / rates[0], *others])
        header = "Model | Baseline, candidates/s | `cmy`, candidates/s | Ratio | Compile, s"
        table("Algorithm 1", header + " | Peak MiB | Device", rows)

    def sequential(self) -> None:
        rows = []
        for model in PLANS:
            base, found = self.beside(model)
            ours = found["sequential"]
            rates = base["admissible/s"], ours["ess/s"]
            others = (ours[key] for key in ("kish/candidate", "compile", "MiB"))
            rows.append([model, f"{ours['draws']:,}", *rates, rates[1] / rates[0], *others])
        header = "Model | Draws | Baseline, draws/s | `sequential`, ess/s | Ratio"
        header += " | Kish per candidate | Compile, s | Peak MiB"
        table("The sequential sampler", header, rows)

    def uhlig(self) -> None:
        rates, found = self.beside("uhlig")
        base = rates["admissible/s"]
        rows = [[f"`{m}`", f["ess/s"], f["ess/s"] / base] for m, f in found.items()]
        table("Uhlig's model", "Method | ess/s | Ratio", [["NumPy `rwz`", base, 1.0], *rows])

    def waiting(self) -> None:
        j, rows = waits(self.folder / "us35.toml")
        table(f"Waiting, with J = {j:.2f} s", "What the user does | Seconds | J | Peak MiB", rows)

    def peer(self) -> None:
        header = "Draws | tsecon, s | jsvar, s | Ratio | jsvar's `ess` | tsecon, MiB | jsvar, MiB"
        table("Beside tsecon", header, peer.beside(self.folder / "uhlig.toml"))

    def first_runs(self) -> None:
        j, rows = first_runs(self.folder)
        table(
            f"First runs of hard models, with J = {j:.2f} s", "Model | Seconds | J | Peak MiB", rows
        )

    def workbench(self) -> None:
        from speed import workbench

        rows, memory = workbench.clicks(self.folder / "us35.toml")
        header = "Model | A click to | J, s | First redraw, s | In J | Nine in ten, J"
        table("The workbench", header + " | Final answer, s", rows)
        header = "Model | MiB of | " + " | ".join(f"{n} edits" for n in workbench.LOOKS)
        table("Its memory", header, memory)

    def chains(self) -> None:
        j, rows = chains.runs(self.folder)
        header = "Model | Median, s | Seed 0, J | Slowest seed, J | A first run adds, J | Sweeps"
        table(f"Markov chains, with J = {j:.2f} s", header + " | Least ess | Peak MiB", rows)
        header = "Gaps | Rows | Sweeps | ms a sweep | Seconds without compiling | Peak MiB"
        table("A longer sample", header, chains.growth())

    def forecasts(self) -> None:
        j, rows = forecasting.calls(self.folder / "us35.toml")
        table(f"Eight steps of us35, with J = {j:.2f} s", "Call | Seconds | J", rows)
        j, rows = forecasting.backtests(self.folder.parent / "data" / "fred_qd.csv")
        header = "Variables | Model | Seconds | J | Times compiled | Peak MiB"
        table(f"Backtests of 60 origins, with J = {j:.2f} s", header, rows)

    def robustness(self) -> None:
        j, rows = robustness.timings(self.folder / "us35.toml")
        table(
            f"Robustness, with J = {j:.2f} s", "What the user does | Seconds | J | Peak MiB", rows
        )

    def structural(self) -> None:
        j, rows = structural.runs(self.folder)
        header = "Model | Seconds | J | ess/s | Peak MiB"
        table(f"Equations: `jsvar run` for 10,000 draws, with J = {j:.2f} s", header, rows)
        rows = structural.soft_lines(self.folder / "us35.toml")
        table("Eight soft lines on us35", "The lines | Kish size a second | Cost", rows)

    def reading(self) -> None:
        table("Reading", "File | MB | Seconds | Peak MiB", readings())

    def fitting(self) -> None:
        rows, data = [], self.folder.parent / "data" / "fred_md.csv"
        for case in itertools.product(("quarterly", "monthly"), ("asymmetric", "minnesota", "glp")):
            plain, scaled, first = json.loads(child(HERE / "fitting.py", data, *case).output)
            rows.append([*case, plain, scaled, scaled / plain, first])
        header = "Data | Prior | Plain, s | With `pandemic`, s | Ratio | The first time, s"
        table("Fitting 35 variables", header, rows)

    def large(self) -> None:
        plain, slow = self.beside("us35")[1]["sequential"], {"seconds": 90, "rounds": 1}
        models = {
            "us35": plain,
            "us35 with 2 zeros and 3 narrative signs": self.one(
                "us35", "sequential", draws=5000, extra=EXTRA, seconds=30
            ),
            "100 variables, 10 shocks of 15 signs": self.one("10x15", "sequential", **slow),
        }
        keys = ("kish/candidate", "tail_index", "compile", "MiB")
        rows = [
            [
                name,
                f"{f['draws']:,}",
                f["ess/s"],
                plain["ess/s"] / f["ess/s"],
                *map(f.get, keys),
            ]
            for name, f in models.items()
        ]
        header = "Model | Draws | ess/s | Cost of a draw over us35's | Kish per candidate"
        table("Larger models", header + " | Tail index | Compile, s | Peak MiB", rows)

    def hard(self) -> None:
        rows = []
        for model, draws in HARD.items():
            found = self.measure(model, ["plain", "auto"], draws=draws, seconds=20, rounds=1)
            old, new = found["plain"], found["auto"]
            rates = old["ess/s"], new["ess/s"], new["ess/s"] / max(old["ess/s"], 1e-9)
            keys = ("kish/candidate", "tail_index", "compile", "MiB")
            rows.append([model, f"{draws:,}", *rates, *map(new.get, keys)])
        header = "Model | Draws | Plain sampler, ess/s | ess/s | Ratio | Kish per candidate"
        table("Hard models", header + " | Tail index | Compile, s | Peak MiB", rows)

    def identifications(self) -> None:
        both = self.measure("us35", ["sequential", "conditional"], draws=5000)
        models = {
            "us35": both["sequential"],
            "One shock from an instrument": self.one("instrument", "auto", draws=5000),
            "35 recursive shocks": self.one("recursive", "auto", draws=5000),
            "The conditional rotation": both["conditional"],
        }
        plain, keys = both["sequential"]["ess/s"], ("kish/candidate", "compile", "MiB")
        rows = [
            [name, f"{f['draws']:,}", f["ess/s"], f["ess/s"] / plain, *map(f.get, keys)]
            for name, f in models.items()
        ]
        header = "Model | Draws | ess/s | Over us35's | Kish per candidate | Compile, s | Peak MiB"
        table("Other identifications of us35", header, rows)
        found = self.one("uhlig", "bounds")
        row = [found["run"], found["bounds"], found["bounds"] / found["run"]]
        table("Bounds for Uhlig's model", "A warm run, s | `bounds()`, s | Ratio", [row])

    def seeds(self) -> None:
        rows = ([model, self.one(model, "seeds", draws=250)["ratio"]] for model in HARD)
        table("Twenty seeds of 250 draws", "Model | Spread of the means over sd / sqrt(ess)", rows)

    def devices(self) -> None:
        methods, options = ["cmy", "sequential"], {"draws": 5000, "seconds": 2}
        one = self.measure("us35", methods, one_core=True, devices=1, **options)
        two = self.measure("us35", methods, devices=2, **options)
        rates = {m: (one[m]["candidates/s"], two[m]["candidates/s"]) for m in methods}
        rows = [[f"`{m}`", *pair, pair[1] / pair[0]] for m, pair in rates.items()]
        table("Devices: us35, candidates/s", "Method | One core | Two devices | Ratio", rows)

    def store(self) -> None:
        from speed import leading

        found = {spread: leading.booking(spread) for spread in (0.5, 1.0, 1.5, 2.0)}
        rows = [[spread, f"{count:,}", *costs] for spread, (count, *costs) in found.items()]
        header = "S.d. of the log weights | Weights | Booking, µs a weight | A checkpoint, s"
        table(f"The weight store, for {leading.DRAWS:,} draws", header, rows)

    def cluster(self) -> None:
        from speed import clusters

        found = [clusters.searching(self.folder / "us35.toml", count) for count in (1, 2)]
        rows = [[count, *each, each[1] / found[0][1]] for count, each in enumerate(found, 1)]
        header = "One-core workers | Search, s | Candidates/s | Ratio"
        table("A cluster: us35 under sequential", header, rows)
        cases = [(8, 57), (64, 57), (64, 5000), (8, 50_000), (64, 50_000)]
        rows = [[count, f"{rate:,}", *clusters.leading(count, rate)] for count, rate in cases]
        header = "Simulated workers | Weights/s of each | Efficiency | Leader's cores | Tasks/s"
        table("The leader of a large cluster", header, rows)

    def shocks(self) -> None:
        from matplotlib.figure import Figure

        counts, costs = [1, 2, 4, 6, 8], {"rwz": [], "cmy": [], "sequential": []}
        for m in counts:
            found = self.measure("us35", list(costs), keep=m, seconds=3, draws=3000, rounds=1)
            # Where a short run finds too few draws, they are projected from the probability.
            passing = 10 ** found["sequential"]["log10_probability"] * 2**m
            cmy = (
                found["cmy"]["admissible/s"]
                if m < 8
                else found["cmy"]["candidates/s"] / KNOWN_CANDIDATES["us35"]
            )
            rates = found["rwz"]["candidates/s"] * passing, cmy, found["sequential"]["ess/s"]
            for method, rate in zip(costs, rates, strict=True):
                costs[method].append(1000 / rate)
        figure = Figure(figsize=(6, 3.8), layout="constrained")
        axes = figure.subplots()
        for (method, cost), style in zip(costs.items(), ("s:C1", "^--C7", "o-C0"), strict=True):
            axes.semilogy(counts, cost, style, label=method)
        axes.set(
            xlabel="Shocks identified in the 35-variable model", ylabel="Seconds for 1,000 draws"
        )
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False)
        figure.savefig(self.figure, dpi=120)
        rows = [[f"`{m}`", *(f"{c:.2g}" for c in cost)] for m, cost in costs.items()]
        table("Seconds for 1,000 draws, by shocks", " | ".join(map(str, ["Method", *counts])), rows)


def main() -> None:
    parts = ["waiting", "reading", "fitting", "algorithm1", "sequential", "uhlig", "large", "hard"]
    parts += [
        "peer",
        "first_runs",
        "workbench",
        "chains",
        "forecasts",
        "robustness",
        "structural",
        "seeds",
        "identifications",
        "devices",
        "store",
        "cluster",
        "shocks",
    ]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder",
        nargs="?",
        type=Path,
        default=HERE.parents[1] / "configs",
        help="holds the configs (default: configs/)",
    )
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument(
        "--figure", type=Path, default=Path("cost.png"), help="for the part 'shocks'"
    )
    arguments = parser.parse_args()
    benchmark = Benchmark(arguments.folder, arguments.figure)
    for part in arguments.parts:
        getattr(benchmark, part)()
