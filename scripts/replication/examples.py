"""Draw the figures and tables of the published examples. docs/how-to describes their data."""

import argparse
import dataclasses
import sys
from collections.abc import Sequence
from pathlib import Path

import jsvar
from replication.bench import Bench, Spec, find_files, markdown, read_spec


def optimism(bench: Bench, spec: Spec) -> None:
    result = bench.run(spec, "auto")
    bench.figure("optimism", result.plot_irf())
    shares = result.fevd().query("shock == 'optimism' and horizon == @spec.horizon")
    rows = [
        {
            "Variable": f"`{row.variable}`",
            "Median": f"{row.q50:.2f}",
            "68% band": f"{row.q16:.2f} to {row.q84:.2f}",
        }
        for row in shares.itertuples()
    ]
    bench.table("optimism", markdown(rows))


def volcker(bench: Bench, spec: Spec) -> None:
    signs = [line for line in spec.shocks["monetary"] if "1979" not in line]
    plain = dataclasses.replace(spec, name="volcker-signs", shocks={"monetary": signs})
    results = {"signs alone": bench.run(plain, "auto"), "with 1979": bench.run(spec, "auto")}
    figure = results["with 1979"].plot_irf(
        bands=[0.68], label="with 1979", compare={"signs alone": results["signs alone"]}
    )
    bench.figure("volcker", figure)
    conditional = jsvar.identify(
        spec.posterior, plain.shocks, rotation="conditional", draws=bench.draws or 1000
    )
    bench.figure("bounds", conditional.plot_bounds())
    statements = ["shock > 0 in 1979-10", "gdp < 0 at 24"]
    rows = [
        {"Restrictions": label}
        | {f"`{text}`": f"{result.probability(text)['probability'][0]:.2f}" for text in statements}
        for label, result in results.items()
    ]
    bench.table("volcker", markdown(rows))


def oil(bench: Bench, spec: Spec) -> None:
    result = bench.run(spec, "auto")
    bench.figure("oil", result.plot_irf(cumulate=["oil_prod_growth", "inventory_change"]))


def gertler_karadi(bench: Bench, spec: Spec) -> None:
    result = bench.run(spec, "auto")
    bench.figure("gertler_karadi", result.plot_irf(scale={"monetary": ("treasury_1y", 0.25)}))


def instrument_signs(bench: Bench, spec: Spec) -> None:
    bench.figure("instrument_signs", bench.run(spec, "auto").plot_irf())


def news(bench: Bench, spec: Spec) -> None:
    bench.figure("news", bench.run(spec, "auto").plot_irf())


PARTS = {
    "optimism": (optimism, "optimism.csv"),
    "volcker": (volcker, "monetary.csv"),
    "oil": (oil, "oil.csv"),
    "gertler_karadi": (gertler_karadi, "gertler_karadi.csv"),
    "instrument_signs": (instrument_signs, "gertler_karadi.csv"),
    "news": (news, "optimism.csv"),
}


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder with the data files")
    parser.add_argument(
        "--out", type=Path, default=Path("replication"), help="default: %(default)s"
    )
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--draws", type=int, help="draws for every run, in place of the configs'")
    parser.add_argument("--reuse", action="store_true", help="redraw from the runs saved in --out")
    arguments = parser.parse_args(argv)

    bench = Bench(arguments.out, arguments.draws, arguments.reuse)
    needed = {name: [PARTS[name][1]] for name in arguments.parts}
    try:
        for name, path in find_files(arguments.folder, needed, "docs/how-to").items():
            PARTS[name][0](bench, read_spec(name, path))
    except jsvar.InputError as error:
        print(f"examples.py: {error}", file=sys.stderr)
        return 2
    print(f"Figures, tables and runs are in {arguments.out}.", file=sys.stderr)
    return 0
