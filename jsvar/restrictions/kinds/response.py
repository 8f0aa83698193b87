"""gdp: a variable's response to a shock of one standard deviation."""

import numpy as np

from jsvar.restrictions.kinds.contract import Finished, Kind, Values


def _values(draws: Finished) -> Values:
    count, n, _ = draws.impact.shape
    last, width = draws.horizon, draws.width
    # Latest horizon first, so that the lags of each step lie side by side.
    path = np.empty((count, width, (last + 1) * n))
    path[:, :, last * n :] = draws.impact[:, :, :width].swapaxes(1, 2)
    for h in range(1, last + 1):
        start, reach = (last - h + 1) * n, n * min(h, draws.lags)
        recent = path[:, :, start : start + reach]
        path[:, :, start - n : start] = recent @ draws.coefficients[:, 1 : 1 + reach]
    return path.reshape(count, width, last + 1, n)[:, :, ::-1].transpose(0, 2, 3, 1)


KIND = Kind("horizon", _values, lambda model, reduced: model.responses(reduced), is_function=False)
