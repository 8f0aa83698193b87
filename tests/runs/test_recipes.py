"""A checkpoint goes on with the method and the editions that it began with."""

import json

import numpy as np
import pytest

import jsvar
from jsvar.engine import checkpoint
from jsvar.runs import preparation


def header(folder):
    with np.load(folder / checkpoint.NAME) as archive:
        return json.loads(str(archive["header"]))


def test_the_choice_of_auto_is_recorded_and_outlasts_its_rule(config, tmp_path, monkeypatch):
    out = tmp_path / "out"
    with monkeypatch.context() as patch:
        patch.setattr(preparation, "quickest", lambda *_, **__: "rwz")
        jsvar.run(config, out, method="auto", draws=20)
    assert header(out)["format_version"] == 2
    assert header(out)["recipe"] == {"method": "rwz", "proposal": 2, "prior": 2}
    assert jsvar.run(config, method="auto", draws=40).summary["method"] == "sequential"
    extended = jsvar.run(config, out, method="auto", draws=40)
    assert extended.summary["method"] == "rwz"
    np.testing.assert_allclose(extended.irf, jsvar.run(config, method="rwz", draws=40).irf)


@pytest.mark.parametrize("later", [{"method": "newer"}, {"proposal": 99}, {"prior": 99}])
def test_a_later_release_s_recipe_is_refused_and_kept(config, tmp_path, later):
    out = tmp_path / "out"
    jsvar.run(config, out, draws=20)
    path, changed = out / checkpoint.NAME, header(out)
    changed["recipe"] |= later
    with np.load(path) as archive:
        arrays = dict(archive) | {"header": json.dumps(changed)}
    np.savez(path, **arrays)
    with pytest.raises(jsvar.InputError, match="written by a later jsvar.*Upgrade"):
        jsvar.run(config, out, draws=40)
    assert header(out) == changed
    assert jsvar.run(config, out, draws=40, overwrite=True).summary["draws"] == 40
