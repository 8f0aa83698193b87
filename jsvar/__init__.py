"""Large Bayesian structural VARs with sign and ranking restrictions, in JAX."""

import importlib
import typing

from jsvar.support.version import __version__ as __version__

# Each name is imported on first use, so that `import jsvar` and `jsvar --help` don't load JAX.
_HOMES = {
    "InputError": "support.errors",
    "Posterior": "posteriors.posterior",
    "Result": "results",
    "admissibility_table": "samplers.rejection.assignment",
    "assign_columns": "samplers.rejection.assignment",
    "build_sampler": "api",
    "fit": "api",
    "from_draws": "posteriors.pool",
    "haar_rotation": "samplers.rotation",
    "identify": "api",
    "impulse_responses": "var.responses",
    "load": "results",
    "run": "api",
    "shocks_from_table": "restrictions",
    "simulate": "studies.designs",
    "study": "studies.running",
}
__all__ = sorted(_HOMES)

if typing.TYPE_CHECKING:
    from jsvar.api import build_sampler as build_sampler
    from jsvar.api import fit as fit
    from jsvar.api import identify as identify
    from jsvar.api import run as run
    from jsvar.posteriors.pool import from_draws as from_draws
    from jsvar.posteriors.posterior import Posterior as Posterior
    from jsvar.restrictions import shocks_from_table as shocks_from_table
    from jsvar.results import Result as Result
    from jsvar.results import load as load
    from jsvar.samplers.rejection.assignment import admissibility_table as admissibility_table
    from jsvar.samplers.rejection.assignment import assign_columns as assign_columns
    from jsvar.samplers.rotation import haar_rotation as haar_rotation
    from jsvar.studies.designs import simulate as simulate
    from jsvar.studies.running import study as study
    from jsvar.support.errors import InputError as InputError
    from jsvar.var.responses import impulse_responses as impulse_responses
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'jsvar' has no attribute {name!r}")
        return getattr(importlib.import_module(f"jsvar.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
