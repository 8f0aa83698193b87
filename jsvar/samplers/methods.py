"""The methods by name, and what each takes.

The command line's help reads this table, so a method's code is imported only when it is used.
"""

import enum
import pkgutil
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from jsvar.support.errors import InputError

if TYPE_CHECKING:
    from jsvar.restrictions import Line, Scheme
    from jsvar.samplers.contract import Problem, Sampler, Tuning
    from jsvar.samplers.pilot import Pilot


class Need(enum.Flag):
    """What a model asks of a method, beyond one shock under signs and rankings."""

    ZEROS = enum.auto()
    SEVERAL_SHOCKS = enum.auto()
    RESPONSE_PRIOR = enum.auto()  # or soft lines
    BEYOND_CONES = enum.auto()  # bounds other than zero, and predicates
    SUBSPACES = enum.auto()
    CONDITIONAL = enum.auto()


def needs_of(
    scheme: "Scheme", has_prior: bool, conditional: bool
) -> Iterator[tuple[Need, str, "Line | None"]]:
    """Each need with its words, and the first line that has it."""
    if scheme.subspaces:
        yield Need.SUBSPACES, "cholesky, instrument or maxshare", scheme.subspaces[0].line
    if conditional:
        yield Need.CONDITIONAL, 'rotation = "conditional"', None
    if scheme.zeros:
        yield Need.ZEROS, "zero restrictions", scheme.zeros[0].line
    if len(scheme.shocks) > 1:
        yield Need.SEVERAL_SHOCKS, "more than one shock", None
    if has_prior:
        yield Need.RESPONSE_PRIOR, "a prior on responses", None
    if scheme.soft:
        yield Need.RESPONSE_PRIOR, "soft lines", scheme.soft[0].line
    lines = [each.line for each in scheme.inequalities if each.column is None or each.form.constant]
    if lines := lines + [each.line for each in scheme.contributions]:
        yield Need.BEYOND_CONES, "restrictions other than signs and rankings", lines[0]


AUTO = "auto"
GENERAL = "sequential"  # takes every model of restrictions
MIXTURE = "mixture"  # takes equations, and nothing else


class Method(NamedTuple):
    """Its functions are named as "module:function"."""

    builder: str  # from a `Problem` and a `Tuning` to a sampler
    exact: bool  # it draws from the target, and its mean weight is the restrictions' probability
    takes: Need
    tuner: str | None = None  # from a `Pilot` to a `Tuning`
    conditional: "Method | None" = None  # what stands in under the conditional rotation

    def _for(self, problem: "Problem") -> "Method":
        return self.conditional if self.conditional and problem.target.conditional else self

    def tune(self, pilot: "Pilot") -> "Tuning":
        """The choices that the pilot's draws lead to. They change no distribution."""
        tuner = self._for(pilot.problem).tuner
        return pkgutil.resolve_name(tuner)(pilot) if tuner else {}

    def build(self, problem: "Problem", tuning: "Tuning") -> "Sampler":
        """The sampler with those choices, fresh or from a checkpoint. It runs no pilot."""
        return pkgutil.resolve_name(self._for(problem).builder)(problem, tuning)


_CONDITIONAL = Method(
    "jsvar.samplers.conditional.tuning:build",
    False,
    ~Need(0),
    "jsvar.samplers.conditional.tuning:tune",
)
_BY_REJECTION = Need.SEVERAL_SHOCKS | Need.RESPONSE_PRIOR | Need.BEYOND_CONES

METHODS = {
    "sequential": Method(
        "jsvar.samplers.smc.tuning:build",
        True,
        ~Need(0),
        "jsvar.samplers.smc.tuning:tune",
        _CONDITIONAL,
    ),
    "cmy": Method("jsvar.samplers.rejection.cmy:build", True, _BY_REJECTION),
    "cmy-unweighted": Method("jsvar.samplers.rejection.cmy:build_unweighted", False, _BY_REJECTION),
    "rwz": Method("jsvar.samplers.rejection.rwz:build", True, _BY_REJECTION),
    "read": Method("jsvar.samplers.gibbs.read:build", False, Need.CONDITIONAL),
    MIXTURE: Method(
        "jsvar.samplers.mixture.tuning:build", True, Need(0), "jsvar.samplers.mixture.tuning:tune"
    ),
}


def method_names() -> list[str]:
    return [AUTO, *METHODS]


def _check_for_equations(method: str, has_prior: bool, conditional: bool) -> None:
    why = "equations give the impact matrix itself, so there is no rotation to draw"
    if method not in (AUTO, MIXTURE):
        raise InputError(f'Method "{method}" can\'t take [equations]: {why}. Use "{AUTO}".')
    if conditional:
        raise InputError(f"rotation can't apply to [equations]: {why}. Remove it.")
    if has_prior:
        raise InputError(
            "response_prior can't apply to [equations], whose evidence and prior would leave it "
            'out. Use a line of priors, such as "impact(policy.gap) ~ normal(-0.3, 0.2)".'
        )


def check_fit(method: str, scheme: "Scheme", has_prior: bool, conditional: bool = False) -> None:
    """Refuse what the method can't take, with the name of one that can."""
    if scheme.equations:
        return _check_for_equations(method, has_prior, conditional)
    if method == MIXTURE:
        raise InputError(f'Method "{method}" takes only [equations]. Use "{GENERAL}".')
    takes = METHODS[GENERAL if method == AUTO else method].takes
    for need, what, line in needs_of(scheme, has_prior, conditional):
        if need not in takes:
            place = f', as in shock "{scheme.shocks[line.shock]}", "{line.text}"' if line else ""
            raise InputError(f'Method "{method}" can\'t take {what}{place}. Use "{GENERAL}".')
