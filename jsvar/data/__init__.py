"""Dated columns to one clean sample: joining, expressions and validation."""

from jsvar.data.regressors import future_regressors
from jsvar.data.sample import Sample
from jsvar.data.tables import as_table, read_table
from jsvar.data.trimming import Table
from jsvar.data.validation import build_sample

__all__ = ["Sample", "Table", "as_table", "build_sample", "future_regressors", "read_table"]
