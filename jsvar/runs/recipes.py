"""The method and the editions that a run uses: today's, or those that its checkpoint began with."""

from pathlib import Path

from jsvar.engine.checkpoint import AFRESH, Recipe
from jsvar.engine.hosts import Hosts
from jsvar.posteriors import priors
from jsvar.samplers import methods
from jsvar.support.errors import InputError

_EDITIONS = 1000  # packs two editions into one number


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


def _spoken() -> list[str]:
    return [*methods.method_names(), methods.BY_SEARCH_ALONE]


def announce(hosts: Hosts, recipe: Recipe) -> None:
    """Tell the other processes, since only the leader reads the checkpoint."""
    hosts.exchange(_spoken().index(str(recipe.method)), recipe.proposal * _EDITIONS + recipe.prior)


def hear(hosts: Hosts) -> Recipe | int:
    """What the leader announces, or its exit status if it has no search to share."""
    first, editions = map(int, hosts.exchange(0, 0)[0])
    return Recipe(_spoken()[first], *divmod(editions, _EDITIONS)) if editions else first
