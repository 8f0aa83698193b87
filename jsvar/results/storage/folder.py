"""A run's folder: what may be written to it, in which order, and how it is read back."""

import contextlib
import json
import os
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from jsvar.results.analysis.forecasts.rounds import has_round, round_of
from jsvar.results.analysis.responses import responses_of
from jsvar.results.draws import Draws, Summary
from jsvar.results.storage import netcdf
from jsvar.results.storage.derived import (
    FORECAST,
    FORECAST_RECORD,
    REPORT,
    WORKBOOK,
    WORKBOOK_RECORD,
    exported_run,
    is_report,
    is_unedited_forecast,
    remove_report,
    table_state,
    write_forecast,
)
from jsvar.support.errors import InputError
from jsvar.support.files import Location, as_path, atomic, csv_bytes, flush
from jsvar.support.jsonable import Section, plain
from jsvar.support.locks import clear_scratch

SUMMARY, TABLE, DRAWS = "summary.json", "irf.csv", "draws.nc"


def check_target(folder: Location, overwrite: bool = False) -> None:
    """Refuse a folder that can't be written to, or that holds results. Creates nothing."""
    folder = as_path(folder)
    check_writable(folder)
    present = [name for name in (SUMMARY, TABLE, DRAWS) if os.path.lexists(folder / name)]
    for name in present:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder, where a result file belongs. Move it.")
    if present and not overwrite:
        raise InputError(
            f"{folder} already holds results ({', '.join(present)}). Choose another folder, or "
            "replace them with --overwrite (in Python, overwrite=True)."
        )


def check_forecast(folder: Path, config: Section) -> None:
    """Refuse a forecast.csv of the user's, if this config would write one."""
    if (
        has_round(config)
        and os.path.lexists(folder / FORECAST)
        and not is_unedited_forecast(folder)
    ):
        raise InputError(
            f"{folder / FORECAST} was edited, or not written by jsvar, and this run has a forecast "
            "of its own. Move or rename the file."
        )


def check_writable(folder: Path) -> None:
    try:
        nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(f"{nearest} is not a folder. Choose another place for the results.")
        with contextlib.suppress(FileNotFoundError):
            folder.stat()  # refuses a name that is too long
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(
            f"{folder}: can't write there ({error.strerror}). Choose another folder."
        ) from error


def stamped(summary: Summary, draws: Draws) -> Summary:
    return plain(summary | {"format_version": draws.format_version, "checksum": draws.checksum()})


def save(draws: Draws, summarise: Callable[[], Summary], folder: Location, overwrite: bool) -> Path:
    """Put all three files on the disk, and only then rename them, the draws first.

    draws.nc holds the whole result. So at every moment one run is there in full, and until
    summary.json follows, the checksums differ and `read` says so. `summarise` gives the summary,
    with its version and checksum, and runs while the draws go to the disk.
    """
    folder = as_path(folder)
    check_target(folder, overwrite)
    check_forecast(folder, draws.config)
    clear_scratch(folder)
    with (
        atomic(folder / SUMMARY) as summary_file,
        atomic(folder / TABLE) as table_file,
        atomic(folder / DRAWS) as draws_file,
        ThreadPoolExecutor(1) as pool,  # with more, the writer waits for a core and the disk idles
    ):
        pending, table = pool.submit(summarise), pool.submit(_table, draws)
        netcdf.write(draws_file, draws, pending.result)
        summary = pending.result()
        flush(draws_file)
        table_file.write_bytes(table.result())
        flush(table_file)
        summary_file.write_text(json.dumps(summary, indent=2) + "\n", "utf-8")
        flush(summary_file)
        check_target(folder, overwrite)  # another run may have finished meanwhile
        if is_unedited_forecast(folder):
            (folder / FORECAST).unlink()
            (folder / FORECAST_RECORD).unlink()
        if not is_report(folder / REPORT, summary["checksum"]):
            remove_report(folder)
        if exported_run(folder) not in ("", summary["checksum"]):
            (folder / WORKBOOK).unlink()
            (folder / WORKBOOK_RECORD).unlink()
    mend_forecast(draws, folder)
    return folder


def mend_forecast(draws: Draws, folder: Path) -> list[str]:
    """Write forecast.csv if it is missing. One that was edited stays, with a warning."""
    if not os.path.lexists(folder / FORECAST):
        if found := round_of(draws):
            write_forecast(folder, csv_bytes(found.whole_table()))
        return []
    return [_edited(folder / FORECAST)] * (
        has_round(draws.config) and not is_unedited_forecast(folder)
    )


def _edited(path: Path) -> str:
    return (
        f"{path} was edited, and is not this run's table. It stays as it is. To get the table "
        "back, move it away and run this again."
    )


def _table(draws: Draws) -> bytes:
    table = responses_of(draws).table()
    return csv_bytes(table if len(draws) else table[:0])


def mend_table(draws: Draws, folder: Path) -> list[str]:
    """Write irf.csv again if it was cut short. One that was edited stays, with a warning."""
    path, expected = folder / TABLE, _table(draws)
    try:
        state = table_state(path.read_bytes(), expected)
    except OSError as error:
        return [f"{path} can't be read ({error.strerror}), so it wasn't checked."]
    if state == "cut":
        with atomic(path) as temporary:
            temporary.write_bytes(expected)
    return [_edited(path)] * (state == "edited")


def read(location: Location) -> tuple[Draws, Summary]:
    """The draws and the summary, from a run's folder or from a draws.nc on its own."""
    path = as_path(location)
    if os.path.isfile(path):
        if path.suffix != ".nc":
            raise InputError(f"{path} is a file. Give the folder of a run, or its {DRAWS}.")
        return netcdf.read(path)
    if not os.path.isdir(path):
        raise InputError(f"{path}: no such folder. Give the folder that a run was saved to.")
    if not os.path.isfile(path / DRAWS):
        raise InputError(f"{path} holds no {DRAWS}. Give the folder of a finished run.")
    repair = (
        f"{DRAWS} holds a whole run, and this rewrites the other files from it: "
        f"jsvar.load({str(path / DRAWS)!r}).save({str(path)!r}, overwrite=True)"
    )
    draws, stored = netcdf.read(path / DRAWS)
    try:
        summary = json.loads((path / SUMMARY).read_bytes())
        version = summary["format_version"]
    except (OSError, ValueError, TypeError, KeyError, RecursionError) as error:
        state = "missing" if isinstance(error, FileNotFoundError) else "damaged or unreadable"
        raise InputError(f"{path / SUMMARY} is {state}. {repair}") from error
    netcdf.check_version(version, path / SUMMARY)
    if summary.get("checksum") != stored["checksum"]:
        raise InputError(
            f"{path}: {SUMMARY} and {DRAWS} come from different runs, as after a save that was "
            f"cut short. {repair}"
        )
    return draws, stored
