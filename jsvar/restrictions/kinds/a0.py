"""a0(gdp): an entry of the shock's row of A0, which is q' L^-1."""

import numpy as np

from jsvar.restrictions.kinds.contract import Finished, Kind, Values, solve


def _values(draws: Finished) -> Values:
    identity = np.broadcast_to(np.eye(draws.impact.shape[1]), draws.impact.shape)
    return solve(draws.impact, identity).swapaxes(1, 2)[:, None]


KIND = Kind(None, _values, lambda model, reduced: reduced.inverse.T)
