import importlib
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]
COPIES = {
    "database_2019Q4.xlsx": "as-published/database_2019Q4.xlsx",
    "data35_1975.csv": "as-published/data35_1975.csv",
    "optimism.csv": "clean/optimism_arrw2018.csv",
    "monetary.csv": "clean/monetary_adrr2018.csv",
    "oil.csv": "clean/kilian_murphy_2014.csv",
}


def rebuild_uhlig(clean, target):
    """The layout of the authors' Uhlig_monthly.csv: levels, US dates, and rows from 1919."""
    frame = pd.read_csv(clean, index_col="date", parse_dates=True)
    frame.iloc[:, :5] = np.exp(frame.iloc[:, :5])
    frame.columns = ["INDPRO", "CPIAUCSL", "SP_GSCI", "BOGNONBR", "TOTRESNS", "FEDFUNDS"]
    frame = frame.reindex(pd.date_range("1919-01", "2024-10", freq="MS"))
    frame["INDPRO"] = frame["INDPRO"].bfill().ffill()
    frame.index = [f"{day.month}/1/{day.year}" for day in frame.index]
    frame.to_csv(target, index_label="DATE")


@pytest.fixture(scope="session")
def data_folder(shared, tmp_path_factory):
    """A folder called data, with every file that the configs name."""
    folder = tmp_path_factory.mktemp("checkout") / "data"
    folder.mkdir()
    for name, source in COPIES.items():
        shutil.copyfile(shared / "data" / source, folder / name)
    rebuild_uhlig(shared / "data/clean/cmy_uhlig_6var.csv", folder / "Uhlig_monthly.csv")
    return folder


@pytest.fixture
def script(monkeypatch):
    """Import a module of scripts/ by name."""
    monkeypatch.syspath_prepend(ROOT / "scripts")
    return importlib.import_module
