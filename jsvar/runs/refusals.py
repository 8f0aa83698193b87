"""What a model can be refused for before anything is fitted."""

from jsvar.restrictions import Scheme
from jsvar.restrictions.logic.feasibility import vanishes
from jsvar.runs.config import Model
from jsvar.runs.settings import Settings
from jsvar.samplers import methods
from jsvar.support import limits
from jsvar.support.errors import InputError


def check_size(scheme: Scheme, regressors: int, settings: Settings) -> None:
    n, m = len(scheme.variables), len(scheme.shocks)
    size = 8 * settings.draws * n * ((settings.horizon + 1) * m + regressors + 2 * n)
    if size > limits.ARRAY_BYTES:
        raise InputError(
            f"{settings.draws:,} draws to horizon {settings.horizon} would take "
            f"{size / 2**30:,.0f} GiB, and the limit is {limits.ARRAY_BYTES >> 30}. "
            "Ask for fewer draws or horizons."
        )


def check_units(scheme: Scheme, settings: Settings) -> None:
    if settings.cumulate is False and settings.scale is None:
        return
    from jsvar.results import units  # `jsvar check` needs that package for nothing else

    units.cumulated(scheme.variables, settings.cumulate, "[output]")
    recursive = {a.line.shock: min(a.names) for a in scheme.anchors if a.kind == "cholesky"}
    for i, j, _ in units.sizes(scheme.variables, scheme.shocks, settings.scale, "[output]"):
        if i < recursive.get(j, 0) or vanishes(scheme.zeros, j, i, 0):
            raise units.unmoved(scheme.shocks[j], scheme.variables[i], "[output]")


def check_model(model: Model) -> None:
    methods.check_fit(model.settings.method, model.scheme, False, model.settings.conditional)
    check_units(model.scheme, model.settings)
    check_size(model.scheme, model.sample.regressors().shape[1], model.settings)
