"""Redraw the figures and tables of Chan, Matthes and Yu (2025) from the authors' data.

Figures go to --out as PDF and PNG. Tables go there as Markdown, and to standard output.
docs/explanation/replication.md says where to get the data, and sets the results beside the paper's.
"""

import argparse
import dataclasses
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import jsvar
from replication.bench import Bench, Spec, find_files, markdown, read_spec, shift
from replication.comparison import compare_bands, plot_widths

# Each config's file under the names that it ships with, the better copy first.
FILES = {
    "us6": ("database_2019Q4.xlsx", "database_2019Q4.csv"),
    "us15": ("database_2019Q4.xlsx", "database_2019Q4.csv"),
    "us35": ("data35_1975.csv",),
    "uhlig": ("Uhlig_monthly.csv",),
}
SHOWN_15 = ["gdp", "gdp_deflator", "tbill_3m", "investment", "sp500", "spread_baa_ffr"]
SHOWN_35 = ["gdp", "pce_price", "fed_funds", "nonres_investment", "unemployment", "real_wage"]
BAND = [0.68]
WEIGHT_DRAWS, WEIGHT_HORIZON = 10_000, 12

Specs = dict[str, Spec]


def _overlay(bench: Bench, name: str, results: dict[str, jsvar.Result], shock: str) -> None:
    """One figure for all methods that finished. A handful of draws would only show noise."""
    done = {method: result for method, result in results.items() if result.summary["complete"]}
    if done:
        (label, first), *others = done.items()
        shown = SHOWN_15 if shock == "financial" else None
        figure = first.plot_irf(shock, shown, bands=BAND, label=label, compare=dict(others))
        bench.figure(name, figure)


def _effort(method: str, result: jsvar.Result) -> dict[str, str]:
    summary = result.summary
    candidates, admissible = summary["candidates"], summary["admissible"]
    probability, error = summary["log10_probability"], summary["log10_probability_se"]
    each = candidates / admissible if admissible else None
    return {
        "Method": f"`{method}`",
        "Draws": f"{summary['draws']:,}" + ("" if summary["complete"] else " (out of time)"),
        "Candidates": f"{candidates:,}",
        "For each admissible one": f"{each:,.{1 if each < 100 else 0}f}" if each else "",
        "log10 probability": f"{probability:.2f} ± {error:.2f}" if probability and error else "",
        "Search, s": f"{summary['seconds']['search']:.1f}",
    }


def _financial(bench: Bench, spec: Spec, rwz_seconds: float | None) -> None:
    methods = ("cmy", "cmy-unweighted", "sequential")
    results = {method: bench.run(spec, method) for method in methods}
    results["rwz"] = bench.run(spec, "rwz", max_seconds=rwz_seconds)
    exact = {m: r for m, r in results.items() if m != "cmy-unweighted"}
    _overlay(bench, f"{spec.name}-financial", exact, "financial")
    bench.table(spec.name, markdown([_effort(*pair) for pair in results.items()]))


def us6(bench: Bench, specs: Specs) -> None:
    """The financial shock under each algorithm, where accept-reject can still finish."""
    _financial(bench, specs["us6"], None)


def us15(bench: Bench, specs: Specs) -> None:
    """The financial shock under each algorithm. Accept-reject gets a time budget."""
    _financial(bench, specs["us15"], bench.rwz_seconds)


def us35(bench: Bench, specs: Specs) -> None:
    """The eight shocks of the 35-variable model."""
    spec = specs["us35"]
    result = bench.run(spec, "sequential")
    shocks = list(spec.shocks)
    for shock in shocks:
        bench.figure(f"us35-{shock}", result.plot_irf(shock, SHOWN_35, bands=BAND))
    bench.figure("us35-shocks-1-4", result.plot_irf(shocks[:4], SHOWN_35, bands=BAND))
    bench.figure("us35-shocks-5-8", result.plot_irf(shocks[4:], SHOWN_35, bands=BAND))
    bench.table("us35", markdown([_effort("sequential", result)]))


def comparable(large: Spec, small: Spec) -> Spec:
    """The 35-variable model as the authors' package changes it for the comparison.

    It takes the small model's sample and real stock price, and two yields become spreads. The
    monetary shock no longer restricts the Baa spread.
    """
    frame = large.frame.loc[small.frame.index].copy()
    frame["sp500"] = small.frame["sp500"]
    frame["baa"] -= frame["fed_funds"]
    frame["treasury_10y"] = frame["baa"] - frame["treasury_10y"]  # from the spread, as theirs is
    monetary = [line.replace(", baa ", " ") for line in large.shocks["monetary"]]
    shocks = large.shocks | {"monetary": monetary}
    return Spec("us35-comparable", frame, large.model, shocks, large.draws, large.horizon)


def compare(bench: Bench, specs: Specs) -> None:
    """15 against 35 variables on one sample, and the widths of their bands."""
    _compare(bench, "compare", specs["us15"], comparable(specs["us35"], specs["us15"]))


def _compare(bench: Bench, name: str, *specs: Spec) -> None:
    small, large = (bench.run(spec, "sequential") for spec in specs)
    twins = ["gdp", "gdp_deflator", "tbill_3m", "nonres_investment", "sp500", "baa"]
    # The large file has 100 times the logarithm where the small one has the logarithm.
    units = np.array([0.01, 0.01, 1, 0.01, 1, 1])
    irfs = {
        "15 variables": small.irf.sel(shock="financial", variable=SHOWN_15).values,
        "35 variables": large.irf.sel(shock="financial", variable=twins).values * units,
    }
    bands = {label: np.quantile(irf, [0.16, 0.5, 0.84], axis=0) for label, irf in irfs.items()}
    narrow, wide = bands["35 variables"], bands["15 variables"]
    ratios = pd.DataFrame((narrow[2] - narrow[0]) / (wide[2] - wide[0]), columns=SHOWN_15)
    bench.figure(f"{name}-financial", compare_bands(bands, SHOWN_15))
    bench.figure(f"{name}-widths", plot_widths(ratios))
    rows = [
        {
            "Variable": f"`{variable}`",
            "Least": f"{ratio.min():.2f}",
            "Median": f"{ratio.median():.2f}",
            "Greatest": f"{ratio.max():.2f}",
            "Horizons below 1": f"{(ratio < 1).sum()} of {len(ratio)}",
        }
        for variable, ratio in ratios.items()
    ]
    bench.table(name, markdown(rows))


def uhlig(bench: Bench, specs: Specs) -> None:
    """Uhlig's shock under each algorithm, and Table 2."""
    minutes = {"cmy-unweighted": 1.05, "cmy": None, "rwz": 14.27, "read": 3.07, "sequential": None}
    results = {method: bench.run(specs["uhlig"], method) for method in minutes}
    _overlay(bench, "uhlig", {m: results[m] for m in ("cmy", "rwz", "read")}, "monetary")
    rows = []
    for method, result in results.items():
        effort, seconds, paper = _effort(method, result), result.summary["seconds"], minutes[method]
        rows.append(
            {key: effort[key] for key in ("Method", "Draws", "Candidates")}
            | {
                "Paper, s": f"{60 * paper:.0f}" if paper else "",
                "Search, s": effort["Search, s"],
                "Compiling, s": f"{seconds['compile']:.1f}",
                "Largest gap from `rwz`, s.d.": (
                    "" if method == "rwz" else f"{shift(result, results['rwz']).max():.2f}"
                ),
            }
        )
    bench.table("table2", markdown(rows))


def weight(bench: Bench, specs: Specs) -> None:
    """What the count weight changes, beside the noise between two exact methods."""
    rows = []
    for name in ("us6", "us15", "uhlig"):
        weighted, printed, exact = (
            bench.run(specs[name], method, draws=WEIGHT_DRAWS, horizon=WEIGHT_HORIZON)
            for method in ("cmy", "cmy-unweighted", "sequential")
        )
        row = {"Model": f"`{name}`"}
        for label, other in (("`cmy-unweighted`", printed), ("`sequential`", exact)):
            gaps = shift(other, weighted)
            row[f"{label}: largest"] = f"{gaps.max():.3f}"
            row[f"{label}: r.m.s."] = f"{np.sqrt(np.mean(gaps**2)):.3f}"
        rows.append(row)
    bench.table("weight", markdown(rows))


def _under_minnesota(spec: Spec) -> Spec:
    model = {key: value for key, value in spec.model.items() if key != "shrinkage"}
    model |= {"prior": "minnesota", "covariance": "estimated"}
    return dataclasses.replace(spec, name=f"{spec.name}-minnesota", model=model)


def _signs(bands: np.ndarray) -> np.ndarray:
    """1 or -1 where the 68% band excludes zero, and else 0."""
    return (bands[0] > 0).astype(int) - (bands[2] < 0)


def prior(bench: Bench, specs: Specs) -> None:
    """The paper's models under the Minnesota prior with the estimated covariance."""
    rows, runs = [], {}
    for name in ("us6", "us15", "uhlig", "us35"):
        pair = specs[name], _under_minnesota(specs[name])
        old, new = runs[name] = [bench.run(spec, "sequential") for spec in pair]
        before, after = (np.quantile(each.irf, [0.16, 0.5, 0.84], axis=0) for each in (old, new))
        gaps = np.abs(after[1] - before[1]) / old.irf.std("draw").values
        clear = _signs(before) != 0
        agree = (_signs(before) * _signs(after))[clear]
        evidence = (each.summary["log_marginal_likelihood"] for each in (old, new))
        rows.append(
            {
                "Model": f"`{name}`",
                "Log evidence": " to ".join(f"{each:.0f}" for each in evidence),
                "Shift, r.m.s.": f"{np.sqrt(np.mean(gaps**2)):.2f}",
                "Largest shift": f"{gaps.max():.1f}",
                "Width": f"{np.median((after[2] - after[0]) / (before[2] - before[0])):.2f}",
                "Sign kept": f"{np.mean(agree > 0):.0%}",
                "Sign reversed": f"{np.mean(agree < 0):.1%}",
            }
        )
    bench.table("prior", markdown(rows))
    old, new = runs["us35"]
    for name, shocks in (("1-4", old.shocks[:4]), ("5-8", old.shocks[4:])):
        others = {"minnesota, estimated covariance": new}
        figure = old.plot_irf(shocks, SHOWN_35, bands=BAND, label="asymmetric", compare=others)
        bench.figure(f"prior-shocks-{name}", figure)
    models = specs["us15"], comparable(specs["us35"], specs["us15"])
    _compare(bench, "prior-compare", *map(_under_minnesota, models))


def arc(bench: Bench, specs: Specs) -> None:
    """A case of the count weight with a closed form. It needs no data."""
    sigma = np.array([[1.0, 0.5], [0.5, 1.0]])
    posterior = jsvar.from_draws(sigma[None], np.zeros((1, 3, 2)), variables=["a", "b"])
    shocks, draws = {"shock": ["a, b > 0"]}, bench.draws or WEIGHT_DRAWS
    rows = []
    for method in ("cmy", "cmy-unweighted"):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "ess is 1,")  # one reduced form, on purpose
            result = jsvar.identify(posterior, shocks, method=method, draws=draws, horizon=0)
        x, y = np.linalg.solve(np.linalg.cholesky(sigma), result.impact.values[:, :, 0].T)
        angle = np.degrees(np.arctan2(y, x))
        share = np.mean((angle > 0) & (angle < 60))
        rows.append({"Method": f"`{method}`", "Draws between 0° and 60°": f"{share:.3f}"})
    bench.table("arc", markdown(rows))


PARTS: dict[str, tuple[Callable[[Bench, Specs], None], list[str]]] = {
    "us6": (us6, ["us6"]),
    "us15": (us15, ["us15"]),
    "uhlig": (uhlig, ["uhlig"]),
    "us35": (us35, ["us35"]),
    "compare": (compare, ["us15", "us35"]),
    "weight": (weight, ["us6", "us15", "uhlig"]),
    "prior": (prior, ["us6", "us15", "uhlig", "us35"]),
    "arc": (arc, []),
}


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="parts:\n" + "\n".join(f"  {n:9}{part.__doc__}" for n, (part, _) in PARTS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("folder", type=Path, help="the folder with the authors' data files")
    parser.add_argument(
        "--out", type=Path, default=Path("replication"), help="default: %(default)s"
    )
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS), metavar="PART")
    parser.add_argument("--draws", type=int, help="draws for every run, in place of the paper's")
    parser.add_argument(
        "--rwz-seconds",
        type=float,
        default=60,
        help="time for accept-reject on 15 variables; default: %(default)s",
    )
    parser.add_argument("--reuse", action="store_true", help="redraw from the runs saved in --out")
    arguments = parser.parse_args(argv)

    bench = Bench(arguments.out, arguments.draws, arguments.reuse, arguments.rwz_seconds)
    needed = {name: FILES[name] for part in arguments.parts for name in PARTS[part][1]}
    try:
        paths = find_files(arguments.folder, needed, "docs/explanation/replication.md")
        specs = {name: read_spec(name, path) for name, path in paths.items()}
        for part in arguments.parts:
            PARTS[part][0](bench, specs)
    except jsvar.InputError as error:
        print(f"replicate.py: {error}", file=sys.stderr)
        return 2
    print(f"Figures, tables and runs are in {arguments.out}.", file=sys.stderr)
    return 0
