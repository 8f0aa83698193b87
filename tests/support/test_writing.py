"""Files that are written whole or not at all, and CSV cells that stay text."""

import csv
import errno
import os

import numpy as np
import pandas as pd
import pytest

from jsvar.support.errors import InputError
from jsvar.support.files import atomic, write_csv


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_csv_guards_text_and_headers_but_not_numbers(tmp_path):
    texts = ["=A1", " +1", "-x", "\t=1", "a;=1", 'say "x"\r\nagain', None]
    write_csv(pd.DataFrame({"@name": texts, "x": [-0.1] * 6 + [np.nan]}), tmp_path / "t.csv")
    with open(tmp_path / "t.csv", newline="") as stream:
        names, numbers = zip(*csv.reader(stream), strict=True)
    assert names == ("'@name", "'=A1", "' +1", "'-x", "'\t=1", *texts[4:6], "")
    assert numbers == ("x", *["-0.1"] * 6, "")
    assert '"a;=1"' in (tmp_path / "t.csv").read_text()


@pytest.mark.parametrize(
    ("raised", "seen"),
    [(OSError(errno.ENOSPC, "No space"), InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_write_keeps_the_old_file_and_leaves_nothing(tmp_path, raised, seen):
    (tmp_path / "file").write_text("old")
    with pytest.raises(seen), atomic(tmp_path / "file") as temporary:
        temporary.write_text("half")
        raise raised
    assert contents(tmp_path) == {"file": b"old"}


def test_temporary_files_of_killed_writers_are_cleared_but_not_those_of_live_ones(tmp_path):
    for name in (".file.0123abcd.tmp", ".file.4567abcd.tmp"):
        (tmp_path / name).touch()
    os.utime(tmp_path / ".file.0123abcd.tmp", (0, 0))
    with atomic(tmp_path / "file") as temporary:
        temporary.write_text("new")
    assert sorted(contents(tmp_path)) == [".file.4567abcd.tmp", "file"]
