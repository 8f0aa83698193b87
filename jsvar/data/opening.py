"""Open a file by what it holds, whatever its name says."""

from pathlib import Path

from jsvar.data.layouts import LAYOUTS
from jsvar.data.layouts.frame import frame_source
from jsvar.data.layouts.source import Source
from jsvar.data.readers import FORMATS
from jsvar.data.readers.contract import Format
from jsvar.data.readers.grid import Grid
from jsvar.data.readers.options import Options
from jsvar.support.errors import InputError, suggest


def read_source(path: Path, options: Options) -> Source:
    """A file of any format and layout as dates and named columns."""
    data = _read_bytes(path)
    content = _format(data).read(data, path.name, options)
    if not isinstance(content, Grid):
        return frame_source(content.frame, path.name, options, kind=content.about)
    if options.header is not None and options.header >= len(content.rows):
        raise InputError(
            f"{path.name}: header = {options.header}, but the file has only "
            f"{len(content.rows)} rows."
        )
    return next(source for layout in LAYOUTS if (source := layout(content, options)))


def read_cells(path: str | Path, sheet: str | int | None = None) -> list[list[object]]:
    """The cells of a text file or a sheet, as rows of equal length.

    Text files give strings; sheets give strings, numbers and dates. An empty cell is "".
    """
    path = Path(path)
    data = _read_bytes(path)
    found = _format(data)
    if sheet is not None and not found.has_sheets:
        raise InputError(f"{path.name}: this is not a workbook, so it has no sheets. Remove sheet.")
    grid = found.read(data, path.name, Options(sheet=sheet))
    if not isinstance(grid, Grid):
        raise InputError(
            f"{path.name}: this is a {grid.about}. Save the table as CSV or an Excel workbook."
        )
    columns = grid.columns
    rows = [["" if cell is None else cell for cell in row] for row in zip(*columns, strict=True)]
    while rows and all(cell == "" for cell in rows[-1]):
        rows.pop()
    return rows


def _format(data: bytes) -> Format:
    return next(each for each in FORMATS if each.recognises(data))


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
