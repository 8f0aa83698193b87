import json
import math
from collections import deque
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from jsvar.support.jsonable import plain

SCALARS = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text()
VALUES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(SCALARS, inner),
    max_leaves=8,
)


@given(VALUES)
def test_it_is_what_json_gives_back(value):
    assert plain(value, float) == json.loads(json.dumps(value))


def test_other_types_take_their_nearest_form():
    value = {
        "numbers": (np.float32(0.5), np.int64(2), np.True_, np.array([[1.0, np.nan]]), -math.inf),
        "collections": [
            pd.Series([1, 2]),
            pd.Index(["a"]),
            {"b"},
            deque([0, 1]),
            {"c": 3}.values(),
        ],
        "others": [pd.Period("2020Q1"), Path("x")],
    }
    assert json.loads(json.dumps(plain(value), allow_nan=False)) == {
        "numbers": [0.5, 2, True, [[1.0, None]], None],
        "collections": [[1, 2], ["a"], ["b"], [0, 1], [3]],
        "others": ["2020Q1", "x"],
    }
