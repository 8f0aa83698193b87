"""`Basis.matrix` for many reduced forms, for responses and A0."""

from __future__ import annotations

from typing import Any

import numpy as np
from jaxtyping import Float

from jsvar.targets.basis import Basis
from jsvar.var.responses import responses


def covers(basis: Basis) -> bool:
    return set(basis.kinds) <= {"response", "a0"}


def paths(basis: Basis, reduced: Any) -> Float[np.ndarray, "b horizon+1 n n"]:
    return responses(reduced.coefficients, reduced.factor, basis.horizon, basis.lags)


def matrices(basis: Basis, reduced: Any) -> Float[np.ndarray, "b f n"]:
    count, n, _ = reduced.factor.shape
    rows = paths(basis, reduced).reshape(count, -1, n)
    if "a0" in basis.kinds:
        rows = np.concatenate([rows, reduced.inverse.mT], axis=1)
    return rows[:, basis.used]
