"""What the paper's models and the examples share: finding data, running, and saving."""

import io
import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

import jsvar
from jsvar.runs import spec
from jsvar.runs.model import read_model
from jsvar.runs.spec import Settings, read_toml

CONFIGS = Path(__file__).resolve().parents[2] / "configs"
PNG_DPI = 100  # with a palette, small enough for the docs; the PDF is for print


@dataclass
class Spec:
    """A config with its data read, in the form that `jsvar.fit` and `jsvar.identify` take."""

    name: str
    frame: pd.DataFrame
    model: dict[str, Any]
    shocks: dict[str, list[str]]
    draws: int
    horizon: int

    @cached_property
    def posterior(self) -> jsvar.Posterior:
        return jsvar.fit(self.frame, **self.model)


def read_spec(name: str, data: Path) -> Spec:
    config = CONFIGS / f"{name}.toml"
    model, shocks = read_model(spec.Spec.of(config).with_data(data)), read_toml(config)["shocks"]
    settings = model.settings
    frame = pd.concat([model.table.frame, model.table.instruments], axis=1)
    return Spec(name, frame, model.model, shocks, settings.draws, settings.horizon)


def find_files(folder: Path, needed: Mapping[str, Sequence[str]], guide: str) -> dict[str, Path]:
    """For each config, the first of its file names that exists. Names all that are missing."""
    found, missing = {}, []
    for config, names in needed.items():
        if present := [folder / name for name in names if (folder / name).is_file()]:
            found[config] = present[0]
        else:
            missing.append(" or ".join(names))
    if missing:
        listed = "".join(f"\n  {names}" for names in dict.fromkeys(missing))
        fault = "lacks" if folder.is_dir() else "is not a folder. It should hold"
        raise jsvar.InputError(
            f"{folder} {fault}:{listed}\n{guide} says where to get the data. "
            "--parts runs only some of the parts."
        )
    return found


@dataclass
class Bench:
    """Runs models and keeps the runs, figures and tables in one folder."""

    out: Path
    draws: int | None = None  # replaces every run's own number
    reuse: bool = False
    rwz_seconds: float | None = None
    _saved: set[Path] = field(default_factory=set)

    def run(
        self,
        spec: Spec,
        method: str,
        *,
        draws: int | None = None,
        horizon: int | None = None,
        max_seconds: float | None = None,
    ) -> jsvar.Result:
        draws = (draws or spec.draws) if self.draws is None else self.draws
        horizon = spec.horizon if horizon is None else horizon
        folder = self.out / "runs" / f"{spec.name}-{method}-{draws}x{horizon}"
        if folder in self._saved or (self.reuse and (folder / "summary.json").exists()):
            return jsvar.load(folder)
        print(f"{spec.name}: {method}, {draws:,} draws", file=sys.stderr)
        with warnings.catch_warnings():
            if max_seconds is not None:  # the budget is meant to run out, and the table says so
                warnings.filterwarnings("ignore", "Stopped at max_seconds")
            result = jsvar.identify(
                spec.posterior,
                spec.shocks,
                method=method,
                draws=draws,
                horizon=horizon,
                max_seconds=Settings.max_seconds if max_seconds is None else max_seconds,
            )
        result.save(folder, overwrite=True)
        self._saved.add(folder)
        return result

    def figure(self, name: str, figure: Figure) -> None:
        self.out.mkdir(parents=True, exist_ok=True)
        figure.savefig(self.out / f"{name}.pdf")
        preview = io.BytesIO()
        figure.savefig(preview, format="png", dpi=PNG_DPI)
        palette = Image.open(preview).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
        palette.save(self.out / f"{name}.png", optimize=True)

    def table(self, name: str, text: str) -> None:
        self.out.mkdir(parents=True, exist_ok=True)
        (self.out / f"{name}.md").write_text(text, encoding="utf-8")
        print(f"## {name}\n\n{text}", flush=True)


def markdown(rows: Sequence[Mapping[str, str]]) -> str:
    """A table with labels in the first column and numbers in the rest."""
    rule = ["---", *["---:"] * (len(rows[0]) - 1)]
    lines = [list(rows[0]), rule, *(row.values() for row in rows)]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


def shift(result: jsvar.Result, base: jsvar.Result) -> np.ndarray:
    """How far each mean response lies from the base's, in the base's posterior s.d."""
    gap = result.irf.mean("draw") - base.irf.mean("draw")
    return np.abs(gap / base.irf.std("draw")).values
