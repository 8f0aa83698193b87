"""The methods by name: what each takes, and which is quickest."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jsvar.restrictions import Line, Scheme
from jsvar.samplers.contract import Sampler
from jsvar.samplers.gibbs import read
from jsvar.samplers.pilot import Pilot
from jsvar.samplers.rejection import cmy, rwz
from jsvar.samplers.sequential import adaptation
from jsvar.support.errors import InputError

_ENOUGH_ACCEPTED = 0.25


class Method(NamedTuple):
    build: Callable[[Pilot], Sampler]
    exact: bool


METHODS = {
    "sequential": Method(adaptation.build, exact=True),
    "cmy": Method(cmy.build, exact=True),
    "rwz": Method(rwz.build, exact=True),
    "cmy-unweighted": Method(cmy.build_unweighted, exact=False),
    "read": Method(read.build, exact=False),
}


def check_fit(method: str, scheme: Scheme, has_prior: bool) -> None:
    """Refuse what the method can't take, with the name of one that can."""

    def refuse(what: str, line: Line | None = None) -> InputError:
        place = f', as in shock "{scheme.shocks[line.shock]}", "{line.text}"' if line else ""
        return InputError(f'Method "{method}" can\'t take {what}{place}. Use "sequential".')

    if scheme.zeros and method not in ("auto", "sequential"):
        raise refuse("zero restrictions", scheme.zeros[0].line)
    if method != "read":
        return
    if len(scheme.shocks) > 1:
        raise refuse("more than one shock")
    if has_prior:
        raise refuse("a prior on responses")
    lines = [each.line for each in scheme.inequalities if each.column is None or each.form.constant]
    if lines := lines + [each.line for each in scheme.contributions]:
        raise refuse("restrictions other than signs and rankings", lines[0])


def quickest(pilot: Pilot) -> str:
    """Accept-reject if it accepts often, and the sequential sampler otherwise.

    Accept-reject has cheaper candidates and equal weights. Algorithm 1 pays for all n columns,
    which costs about as much as a sequential candidate and accepts less often.
    """
    if pilot.scheme.zeros:
        return "sequential"
    rows, bases = pilot.target.rows, pilot.bases(pilot.no_shift)[0]
    directions = pilot.generator(1).standard_normal((len(bases), bases.shape[2], 16))
    quantities = bases @ (directions / np.linalg.norm(directions, axis=1, keepdims=True))
    values = np.asarray(rows.weights) @ np.concatenate(quantities, axis=1)
    accepted = (rows.hold(values) | rows.hold(-values)).mean(axis=1).prod()
    return "rwz" if accepted >= _ENOUGH_ACCEPTED else "sequential"
