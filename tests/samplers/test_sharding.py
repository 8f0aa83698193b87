"""`build_sampler`'s function over several devices. Their number is fixed when JAX starts."""

import subprocess
import sys
from pathlib import Path

import pytest

slow, BOTH = pytest.mark.slow, ["make_mesh", "shard_map"]


@pytest.mark.parametrize(
    ("method", "layouts"),
    [
        ("cmy-unweighted", BOTH),
        pytest.param("rwz", [], marks=slow),  # every layout
        pytest.param("stable", BOTH, marks=slow),
        *(pytest.param(name, BOTH, marks=slow) for name in ("sequential", "smc", "cmy", "read")),
    ],
)
def test_sharded_keys_give_the_same_candidates(method, layouts):
    line = [sys.executable, "-m", "tests.samplers.sharded", method, *layouts]
    done = subprocess.run(line, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
