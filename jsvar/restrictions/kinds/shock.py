"""shock, with "in": the structural shock at a date, which is q' L^-1 u_t."""

from jsvar.restrictions.kinds import a0
from jsvar.restrictions.kinds.contract import Finished, Kind, Values


def _values(draws: Finished) -> Values:
    assert draws.data is not None
    y, x = draws.data
    return ((y - x @ draws.coefficients) @ draws.values(a0.KIND)[:, 0])[:, :, None]


KIND = Kind("date", _values, lambda model, reduced: model.shocks(reduced), is_function=False)
