"""Large Bayesian structural VARs with sign and ranking restrictions, in JAX.

`fit` estimates the reduced form from a DataFrame, and `identify` draws its shocks, as a `Result`.
`run` does both from a config, and `check` shows what that config would do.
"""

import gc
import importlib
import sys
import typing

from jsvar.support.version import __version__ as __version__

# Each name is imported on first use, so that `import jsvar` and `jsvar --help` don't load JAX.
_MODULES = {
    "Comparison": "results.comparison",
    "InputError": "support.errors",
    "Posterior": "posteriors.public",
    "Result": "results",
    "admissibility_table": "samplers.rejection.assignment",
    "assign_columns": "samplers.rejection.assignment",
    "backtest": "studies.backtests",
    "build_sampler": "api",
    "check": "api",
    "compare": "studies.comparisons",
    "fit": "api",
    "from_draws": "posteriors.external",
    "haar_rotation": "samplers.rotation",
    "identify": "api",
    "impulse_responses": "var.responses",
    "load": "results",
    "run": "api",
    "shocks_from_table": "restrictions",
    "simulate": "studies.designs",
    "study": "studies.running",
}
__all__ = sorted(_MODULES)

if typing.TYPE_CHECKING:
    from jsvar.api import build_sampler as build_sampler
    from jsvar.api import check as check
    from jsvar.api import fit as fit
    from jsvar.api import identify as identify
    from jsvar.api import run as run
    from jsvar.posteriors.external import from_draws as from_draws
    from jsvar.posteriors.public import Posterior as Posterior
    from jsvar.restrictions import shocks_from_table as shocks_from_table
    from jsvar.results import Result as Result
    from jsvar.results import load as load
    from jsvar.results.comparison import Comparison as Comparison
    from jsvar.samplers.rejection.assignment import admissibility_table as admissibility_table
    from jsvar.samplers.rejection.assignment import assign_columns as assign_columns
    from jsvar.samplers.rotation import haar_rotation as haar_rotation
    from jsvar.studies.backtests import backtest as backtest
    from jsvar.studies.comparisons import compare as compare
    from jsvar.studies.designs import simulate as simulate
    from jsvar.studies.running import study as study
    from jsvar.support.errors import InputError as InputError
    from jsvar.var.responses import impulse_responses as impulse_responses
else:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'jsvar' has no attribute {name!r}")
        module = f"jsvar.{_MODULES[name]}"
        # Imports leave little garbage, and looking for it takes a fifth of their time.
        if pause := module not in sys.modules and gc.isenabled():
            gc.disable()
        try:
            return getattr(importlib.import_module(module), name)
        finally:
            if pause:
                if not gc.get_freeze_count():  # the pair marks all objects as old, without a look
                    gc.freeze()
                    gc.unfreeze()
                gc.enable()


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
