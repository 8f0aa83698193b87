"""Files that jsvar makes from a run's draws, and whether a user has edited them since.

One that is as jsvar wrote it may be replaced or removed. One that was edited stays.
"""

import contextlib
import csv
import hashlib
import io
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

import numpy as np

from jsvar.support.files import atomic

REPORT, FIGURES = "report.html", "figures"
FIGURE_LIST = ".report.json"  # in FIGURES: the files that belong to the report
WORKBOOK, WORKBOOK_RECORD = "results.xlsx", ".workbook.json"
FORECAST, FORECAST_RECORD = "forecast.csv", ".forecast.json"
REPORT_MARK = b'<meta name="jsvar-checksum" content="'
_SEAL = re.compile(rb'(?<=<meta name="jsvar-sha256" content=")[0-9a-f]*')
_WRITING = 60  # seconds after a list without digests, within which its figures were written


def _digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def is_report(path: Path, checksum: str = "") -> bool:
    """Whether jsvar wrote this page; with a checksum, whether it did so for that run."""
    try:
        with path.open("rb") as stream:
            return REPORT_MARK + checksum.encode() in stream.read(1024)
    except OSError:
        return False


def sealed(page: bytes) -> bytes:
    """A report with the digest of the rest of it in its head, if it has a place for that."""
    return _SEAL.sub(hashlib.sha256(_SEAL.sub(b"", page, 1)).hexdigest().encode(), page, 1)


def is_unedited_report(path: Path) -> bool:
    return is_report(path) and sealed(page := path.read_bytes()) == page


def listed_figures(folder: Path) -> dict[str, str | None]:
    """The files in figures/ that a report put there: each one's digest, or None if edited."""
    try:
        listing = json.loads((path := folder / FIGURES / FIGURE_LIST).read_bytes())
        written, found = path.stat().st_mtime + _WRITING, dict[str, str | None]()
        if (folder / REPORT).exists():  # it is written last
            written = (folder / REPORT).stat().st_mtime + 1
        for figure in (folder / FIGURES).iterdir():
            if figure.name in listing["files"] and figure.is_file():
                digest = _digest(figure)
                if "sha256" in listing:
                    same = digest in listing["sha256"].get(figure.name, ())
                else:
                    same = figure.stat().st_mtime <= written
                found[figure.name] = digest if same else None
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return {}
    return found


def list_figures(folder: Path, old: Mapping[str, str | None], new: Mapping[str, bytes]) -> None:
    """Record the figures that are there and those to come, either of which a crash may leave."""
    digests = {name: [digest] if digest else [] for name, digest in old.items()}
    for name, content in new.items():
        digests.setdefault(name, []).append(hashlib.sha256(content).hexdigest())
    listing = {"format_version": 1, "files": sorted(digests), "sha256": digests}
    with atomic(folder / FIGURES / FIGURE_LIST) as temporary:
        temporary.write_text(json.dumps(listing, sort_keys=True), "utf-8")


def remove_report(folder: Path) -> None:
    """Remove the report and its figures, and nothing that the user put there or edited."""
    figures = listed_figures(folder)
    if edited := {name: None for name, digest in figures.items() if not digest}:
        list_figures(folder, figures, {})
    if is_unedited_report(folder / REPORT):
        (folder / REPORT).unlink()
    for name in figures.keys() - edited.keys():
        (folder / FIGURES / name).unlink()
    if not edited:
        with contextlib.suppress(OSError):
            (folder / FIGURES / FIGURE_LIST).unlink()
            (folder / FIGURES).rmdir()


def record_export(folder: Path, checksum: str) -> None:
    with atomic(folder / WORKBOOK_RECORD) as temporary:
        record = {"format_version": 1, "checksum": checksum, "sha256": _digest(folder / WORKBOOK)}
        temporary.write_text(json.dumps(record), "utf-8")


def exported_run(folder: Path) -> str:
    """The checksum of the run whose workbook lies here as it was exported, or else ""."""
    try:
        record = json.loads((folder / WORKBOOK_RECORD).read_bytes())
        return str(record["checksum"]) if record["sha256"] == _digest(folder / WORKBOOK) else ""
    except (OSError, ValueError, TypeError, KeyError):
        return ""


def is_unedited_forecast(folder: Path) -> bool:
    try:
        record = json.loads((folder / FORECAST_RECORD).read_bytes())
        return bool(record["sha256"] == _digest(folder / FORECAST))
    except (OSError, ValueError, TypeError, KeyError):
        return False


def write_forecast(folder: Path, table: bytes) -> None:
    """Where there is no forecast.csv. Its record comes first, so it is never without one."""
    record = {"format_version": 1, "sha256": hashlib.sha256(table).hexdigest()}
    for name, content in {FORECAST_RECORD: json.dumps(record).encode(), FORECAST: table}.items():
        with atomic(folder / name) as temporary:
            temporary.write_bytes(content)


def table_state(found: bytes, expected: bytes) -> Literal["whole", "cut", "edited"]:
    """Of a CSV file. Another release or machine may have rounded its figures otherwise."""
    found = found.rstrip(b"\0")  # which a power cut can leave
    if expected.startswith(found):
        return "whole" if found == expected else "cut"
    lines = found[: found.rfind(b"\n") + 1]
    try:
        ours, theirs = (list(csv.reader(io.StringIO(each.decode()))) for each in (expected, lines))
    except (ValueError, csv.Error):
        return "edited"
    if not theirs or len(theirs) + (lines != found) > len(ours):
        return "edited"
    for one, other in zip(ours, theirs, strict=False):
        if one != other and not _alike(one, other):
            return "edited"
    return "whole" if len(theirs) == len(ours) else "cut" if lines != found else "edited"


def _alike(ours: list[str], theirs: list[str]) -> bool:
    """Two rows of three labels and then figures. Where ours are zeros, theirs may be rounding."""
    try:
        one, other = (np.array(row[3:], float) for row in (ours, theirs))
    except ValueError:
        return False
    if ours[:3] != theirs[:3] or one.shape != other.shape:
        return False
    return not one.any() or bool(np.abs(one - other).max() <= 1e-9 * np.abs(one).max())
