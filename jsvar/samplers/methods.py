"""The methods by name, and what each takes.

The command line's help reads this table, so a method's code is imported only when it is used.
"""

import pkgutil
from typing import TYPE_CHECKING, NamedTuple

from jsvar.samplers.needs import Need, needs_of
from jsvar.support.errors import InputError

if TYPE_CHECKING:
    from jsvar.restrictions import Scheme
    from jsvar.samplers.contract import Sampler
    from jsvar.samplers.pilot import Pilot

AUTO = "auto"
BY_SEARCH_ALONE = "auto, compiling aside"  # not for users to write
GENERAL = "sequential"  # takes every model

# Raise it with any change to what a seed's candidates are, and keep the earlier ones to be built.
EDITION = 2  # 1 had no islands, and simulated omega over all dates at once


class Method(NamedTuple):
    builder: str  # "module:function", from a pilot to a sampler
    exact: bool  # it draws from the target, and its mean weight is the restrictions' probability
    takes: Need
    conditional: str | None = None  # another builder for the conditional rotation

    def build(self, pilot: "Pilot") -> "Sampler":
        name = self.conditional if pilot.target.conditional else None
        return pkgutil.resolve_name(name or self.builder)(pilot)


_BY_REJECTION = Need.SEVERAL_SHOCKS | Need.RESPONSE_PRIOR | Need.BEYOND_CONES

METHODS = {
    "sequential": Method(
        "jsvar.samplers.island.tuning:build",
        True,
        ~Need(0),
        "jsvar.samplers.conditional.tuning:build",
    ),
    "cmy": Method("jsvar.samplers.rejection.cmy:build", True, _BY_REJECTION),
    "cmy-unweighted": Method("jsvar.samplers.rejection.cmy:build_unweighted", False, _BY_REJECTION),
    "rwz": Method("jsvar.samplers.rejection.rwz:build", True, _BY_REJECTION),
    "read": Method("jsvar.samplers.gibbs.read:build", False, Need.CONDITIONAL),
}


def method_names() -> list[str]:
    return [AUTO, *METHODS]


def check_fit(method: str, scheme: "Scheme", has_prior: bool, conditional: bool = False) -> None:
    """Refuse what the method can't take, with the name of one that can."""
    takes = METHODS[GENERAL if method == AUTO else method].takes
    for need, what, line in needs_of(scheme, has_prior, conditional):
        if need not in takes:
            place = f', as in shock "{scheme.shocks[line.shock]}", "{line.text}"' if line else ""
            raise InputError(f'Method "{method}" can\'t take {what}{place}. Use "{GENERAL}".')
