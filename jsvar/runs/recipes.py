"""The method and the editions that a run uses: today's, or those that its checkpoint began with."""

from pathlib import Path

from jsvar.engine.checkpoint import AFRESH, Recipe
from jsvar.posteriors import priors
from jsvar.samplers import methods
from jsvar.support.errors import InputError


def current(method: str) -> Recipe:
    return Recipe(method, methods.EDITION, priors.EDITION)


def by_search_alone(method: str) -> Recipe:
    """For work whose compiling is shared among many searches, or is the caller's own."""
    return current(methods.BY_SEARCH_ALONE if method == methods.AUTO else method)


def resumed(stored: Recipe, asked: str, path: Path) -> Recipe:
    """A checkpoint's recipe, if this release can follow it."""
    if stored.method is None:
        return stored._replace(method=by_search_alone(asked).method)
    if (
        stored.method not in list(methods.METHODS)
        or stored.proposal not in range(1, methods.EDITION + 1)
        or stored.prior not in range(1, priors.EDITION + 1)
    ):
        raise InputError(
            f'{path} was written by a later jsvar (method "{stored.method}", proposal edition '
            f"{stored.proposal}, prior edition {stored.prior}). Upgrade jsvar to resume it. "
            f"Or: {AFRESH}"
        )
    return stored
