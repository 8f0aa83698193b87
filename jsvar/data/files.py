"""A file as a source."""

import csv
from pathlib import Path

import pandas as pd

from jsvar.data.frames import frame_source
from jsvar.data.source import Options, Source
from jsvar.errors import InputError


def read_source(path: Path, options: Options) -> Source:
    if not path.is_file():
        raise InputError(f"{path}: no such file.")
    return frame_source(pd.read_csv(path, float_precision="round_trip"), path.name)


def read_cells(path: str | Path, sheet: str | int | None = None) -> list[list[object]]:
    return [list(row) for row in csv.reader(Path(path).read_text("utf-8-sig").splitlines())]
