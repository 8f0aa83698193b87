"""A file's bytes to a grid of cells or to typed columns, with one file for each format."""

from jsvar.io.readers import delimited, typed
from jsvar.io.readers.matlab import tables
from jsvar.io.readers.workbooks import sheets

# The first that recognises a file reads it. Text takes whatever is left, so it comes last.
FORMATS = [
    typed.STATA,
    typed.PARQUET,
    tables.FORMAT,
    sheets.FORMAT,
    delimited.FORMAT,
]
