"""What a run's folder keeps and mends when users edit it, and when the machine gets in the way."""

import errno
import json
import os
import re
import subprocess
import sys
import time

import pytest

import jsvar
from jsvar.engine import checkpoint, search
from jsvar.results.display import report
from jsvar.support import files, locks

pytestmark = pytest.mark.filterwarnings("ignore:The default prior")


@pytest.fixture
def out(config, monkeypatch):
    def pictures(result, *_):
        drawn = dict.fromkeys(["svg", "pdf"], f"{len(result._draws)} draws".encode())
        return [report.Picture("fevd", "Shares", "fevd", drawn)]

    monkeypatch.setattr(report, "_pictures", pictures)
    jsvar.run(config, config.parent / "out", draws=50).report(config.parent / "out")
    return config.parent / "out"


@pytest.mark.parametrize("digests", [True, False], ids=["today's list", "an earlier release's"])
def test_an_edited_figure_stays(config, out, command, digests):
    if not digests:
        listing = {"format_version": 1, "files": ["fevd.pdf", "fevd.svg"]}
        (out / "figures/.report.json").write_text(json.dumps(listing))
    (mine := out / "figures/fevd.svg").write_text("mine")
    os.utime(mine, (time.time() + 100,) * 2)
    jsvar.run(config, out, draws=100)
    assert [path.name for path in out.glob("figures/f*")] == ["fevd.svg"]
    status, _, told = command("report", out)
    assert status == 0 and "Warning: Edited figures stay" in told and "fevd.svg" in told
    assert (mine.read_text(), mine.with_suffix(".pdf").read_text()) == ("mine", "100 draws")
    mine.unlink()
    assert "Warning" not in command("report", out)[2] and mine.read_text() == "100 draws"


def test_an_edited_page_stays(config, out, command):
    edited = (out / "report.html").read_bytes().replace(b"supply", b"Supply")
    (out / "report.html").write_bytes(edited)
    jsvar.run(config, out, draws=100)
    status, _, told = command("report", out)
    assert status == 2 and "has been edited" in told
    assert (out / "report.html").read_bytes() == edited


KILLED = """
import os, sys, jsvar
from jsvar.results.storage import workbook
workbook._cell = lambda *_: os._exit(9)
jsvar.load(sys.argv[1]).to_excel(sys.argv[1] + "/results.xlsx")
"""


def test_the_next_command_clears_a_killed_exports_scratch(config, out, command, tmp_path):
    assert subprocess.run([sys.executable, "-c", KILLED, out], check=False).returncode == 9
    [left] = out.glob(".jsvar-*")
    (mine := out / ".jsvar-my_notes").mkdir(), (mine / "notes.txt").touch()
    commands = [("export", out), ("report", out), ("run", config, "--out", out, "--draws", 50)]
    with locks.scratch(out) as live:
        for arguments in commands:
            left.mkdir(exist_ok=True), (left / "tmpabc").touch()
            assert command(*arguments)[0] == 0
            assert set(out.glob(".jsvar-*")) == {mine, live}


def test_a_table_that_was_cut_short_is_written_again(config, out):
    whole = (table := out / "irf.csv").read_bytes()
    rounded = re.sub(rb"(\.\d{13})\d+", rb"\1", whole)  # as by another release
    for cut in (b"", whole[:200], whole[:-1], whole[:300] + bytes(50), rounded[:-9]):
        table.write_bytes(cut)
        assert "irf.csv" not in str(jsvar.run(config, out, draws=50).summary["warnings"])
        assert table.read_bytes() == whole
    for edited in (whole.replace(b"gdp", b"GDP"), whole + b"mine", b"\xff\xfe"):
        table.write_bytes(edited)
        with pytest.warns(UserWarning, match="irf.csv was edited"):
            jsvar.run(config, out, draws=50)
        assert table.read_bytes() == edited
    table.unlink()
    jsvar.run(config, out, draws=50)
    assert table.read_bytes() == whole


@pytest.mark.parametrize(
    ("error", "failures", "status"),
    [(errno.EACCES, 1, 0), (errno.EIO, 1, 0), (errno.EACCES, 7, 0), (errno.ENOSPC, 999, 2)],
)
def test_a_checkpoint_that_fails_is_tried_again(
    config, command, monkeypatch, error, failures, status
):
    real, left = os.replace, [failures]

    def replace(source, target):
        if os.path.basename(target) == checkpoint.NAME and (
            left.append(left[-1] - 1) or left[-1] >= 0
        ):
            raise OSError(error, os.strerror(error))
        real(source, target)

    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr(files, "_PAUSES", [0] * 4)
    monkeypatch.setattr(search, "CHECKPOINT_SECONDS", 0)
    assert command("run", config, "--out", config.parent / "o")[0] == status
    assert len(left) > 2 and (config.parent / "o" / checkpoint.NAME).exists() == (not status)
