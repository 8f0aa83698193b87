"""Where a figure of responses gets its dots."""

from collections import defaultdict

from jsvar.restrictions.parsing import as_written
from jsvar.results.draws import Draws


def restricted_horizons(draws: Draws) -> dict[tuple[str, str], list[int]]:
    """For a (shock, variable), the horizons at which its response enters a restriction."""
    scheme = as_written(draws.restrictions, draws.variables, draws.sample)
    forms = [zero.form for zero in scheme.zeros]
    forms += [f for item in scheme.inequalities for f in (item.form, item.denominator) if f]
    horizons = defaultdict(list)
    for kind, j, i, when in sorted({quantity for form in forms for quantity, _ in form.terms}):
        if kind == "response":
            horizons[draws.shocks[j], draws.variables[i]].append(when)
    return horizons
