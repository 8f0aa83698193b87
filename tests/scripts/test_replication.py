"""scripts/replicate.py and scripts/examples.py."""

import numpy as np
import pytest

import jsvar


def test_every_missing_file_is_named_before_anything_runs(script, tmp_path, capsys):
    (tmp_path / "database_2019Q4.csv").touch()
    assert script("replicate").main([str(tmp_path), "--out", str(tmp_path / "out")]) == 2
    message = capsys.readouterr().err
    assert "data35_1975.csv" in message and "Uhlig_monthly.csv" in message
    assert "database_2019Q4" not in message
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("name", "part", "needed", "other"),
    [
        ("replicate", "us6", "database_2019Q4.xlsx or database_2019Q4.csv", "data35"),
        ("examples", "volcker", "monetary.csv", "oil.csv"),
    ],
)
def test_a_part_asks_only_for_its_own_file(script, tmp_path, capsys, name, part, needed, other):
    assert script(name).main([str(tmp_path / "nowhere"), "--parts", part]) == 2
    message = capsys.readouterr().err
    assert "is not a folder" in message and needed in message and other not in message


def test_the_closed_form_of_the_count_weight(script, tmp_path, capsys):
    arguments = [str(tmp_path), "--out", str(tmp_path), "--parts", "arc", "--draws", "4000"]
    assert script("replicate").main(arguments) == 0
    table = (tmp_path / "arc.md").read_text("utf-8")
    assert table in capsys.readouterr().out
    shares = [float(line.split("|")[2]) for line in table.splitlines()[2:]]
    assert shares == pytest.approx([1 / 2, 2 / 3], abs=0.035)


@pytest.mark.slow
def test_a_part_draws_its_figure_and_redraws_it_from_the_saved_run(
    script, data_folder, tmp_path, monkeypatch
):
    arguments = [str(data_folder), "--out", str(tmp_path), "--parts", "optimism", "--draws", "2000"]
    assert script("examples").main(arguments) == 0
    table = (tmp_path / "optimism.md").read_text("utf-8")
    medians = [float(line.split("|")[2]) for line in table.splitlines()[2:]]
    assert medians == pytest.approx([0.10, 0.27, 0.16, 0.19, 0.18], abs=0.03)

    (tmp_path / "optimism.png").unlink()
    monkeypatch.setattr(jsvar, "identify", lambda *_, **__: pytest.fail("drew again"))
    assert script("examples").main([*arguments, "--reuse"]) == 0
    assert (tmp_path / "optimism.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "optimism.md").read_text("utf-8") == table


def test_the_comparison_shares_the_sample_and_the_stock_price(script, data_folder):
    replicate = script("replication.paper")
    small = replicate.read_spec("us15", data_folder / "database_2019Q4.xlsx")
    large = replicate.read_spec("us35", data_folder / "data35_1975.csv")
    changed = replicate.comparable(large, small)
    assert changed.frame.index.equals(small.frame.index)
    assert changed.frame["sp500"].equals(small.frame["sp500"])
    assert np.corrcoef(changed.frame["baa"], small.frame["spread_baa_ffr"])[0, 1] > 0.95
    assert "baa" in str(large.shocks) and "baa" not in str(changed.shocks)
