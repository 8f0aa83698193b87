"""Files and DataFrames to one clean, dated table. Nothing here imports JAX."""

from jsvar.data.build import build_sample
from jsvar.data.files import read_cells
from jsvar.data.frames import as_table
from jsvar.data.periods import locate
from jsvar.data.regressors import future_regressors
from jsvar.data.sample import Sample
from jsvar.data.section import read_table
from jsvar.data.table import Table

__all__ = [
    "Sample",
    "Table",
    "as_table",
    "build_sample",
    "future_regressors",
    "locate",
    "read_cells",
    "read_table",
]
