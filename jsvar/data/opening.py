"""Open a file by what it holds, whatever its name says."""

import io
from pathlib import Path

import pandas as pd

from jsvar.data.layouts.columns import grid_source
from jsvar.data.layouts.frame import frame_source
from jsvar.data.layouts.source import Options, Source
from jsvar.data.readers.delimited import text_grid
from jsvar.data.readers.excel import sheet_grid
from jsvar.data.readers.grid import Grid
from jsvar.support.errors import InputError, suggest

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_OTHERS = {
    b"\x1f\x8b": "a compressed file",
    b"%PDF": "a PDF",
    b"MATLAB ": "a MATLAB file",
    b"\x89HDF": "an HDF5 file",
    b"$FL2": "an SPSS file",
    b"RDX": "an R file",
}


def read_source(path: Path, options: Options) -> Source:
    """A text, Excel, Stata or Parquet file as dates and named columns."""
    data = _read_bytes(path)
    # Stata files before release 13 start with their format's number and a byte order.
    old_stata = data[1:3] in (b"\x01\x01", b"\x02\x01") and 102 <= data[0] <= 115
    stata = data.startswith(b"<stata_dta>") or old_stata
    if not stata and not (data.startswith(b"PAR1") and data.endswith(b"PAR1")):
        return grid_source(_grid(data, path.name, options), options)
    kind = "Stata" if stata else "Parquet"
    try:
        if stata:
            frame = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
        else:
            frame = pd.read_parquet(io.BytesIO(data))
    except MemoryError:
        raise
    except Exception as error:  # neither reader has one class for a damaged file
        raise InputError(
            f"{path.name}: can't be read as a {kind} file ({error}). Save it again, or as CSV."
        ) from None
    # Stata stores single precision by default. 2.82 should stay 2.82, as it does in an export.
    for name in frame.select_dtypes("float32").columns:
        frame[name] = frame[name].to_numpy("float32").astype(str).astype(float)
    return frame_source(frame, path.name, options, kind=f"{kind} file")


def read_cells(path: str | Path, sheet: str | int | None = None) -> list[list[object]]:
    """The cells of a text file or a sheet, as rows of equal length.

    Text files give strings; sheets give strings, numbers and dates. An empty cell is "".
    """
    path = Path(path)
    data = _read_bytes(path)
    if sheet is not None and not data.startswith(_WORKBOOKS):
        raise InputError(f"{path.name}: this is not a workbook, so it has no sheets. Remove sheet.")
    columns = _grid(data, path.name, Options(sheet=sheet)).columns()
    rows = [["" if cell is None else cell for cell in row] for row in zip(*columns, strict=True)]
    while rows and all(cell == "" for cell in rows[-1]):
        rows.pop()
    return rows


def _grid(data: bytes, name: str, options: Options) -> Grid:
    if data.startswith(_WORKBOOKS):
        return sheet_grid(data, name, options.sheet)
    for mark, kind in _OTHERS.items():
        if data.startswith(mark) and b"\0" in data:
            raise InputError(f"{name}: this is {kind}. Save the table as CSV or an Excel workbook.")
    return text_grid(data, name, options.encoding, options.decimal)


def _read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Name a file in it.")
        if not path.exists():
            beside = sorted(path.parent.iterdir()) if path.parent.is_dir() else []
            hint = suggest(path.name, [file.name for file in beside if file.is_file()])
            hint = hint if hint.startswith("Did") else "Paths are relative to the config's folder."
            raise InputError(f"{path}: no such file. {hint}")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: can't be opened ({error.strerror}). Check the path.") from None
    if not data.strip():
        raise InputError(f"{path.name}: the file is empty. Save or download it again.")
    return data
