"""A file's bytes to a grid of cells or to typed columns, with one file for each format."""

from jsvar.data.readers import delimited, parquet, stata
from jsvar.data.readers.matlab import tables
from jsvar.data.readers.workbooks import sheets

# The first that recognises a file reads it. Text takes whatever is left, so it comes last.
FORMATS = [
    stata.FORMAT,
    parquet.FORMAT,
    tables.FORMAT,
    sheets.FORMAT,
    delimited.FORMAT,
]
