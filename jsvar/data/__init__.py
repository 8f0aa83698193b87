"""Files and DataFrames to one clean, dated table. Nothing here imports JAX."""

from jsvar.data.dataframes import as_table
from jsvar.data.dates.periods import locate
from jsvar.data.keys import read_table
from jsvar.data.opening import read_cells
from jsvar.data.regressors import future_regressors
from jsvar.data.sample import Sample
from jsvar.data.trimming import Table
from jsvar.data.validation import build_sample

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
