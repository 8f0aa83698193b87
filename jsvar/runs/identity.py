"""What makes a run the run it is."""

from jsvar.posteriors.fitting import with_prior
from jsvar.runs.config import Model
from jsvar.support.jsonable import digest


def identity_of(model: Model) -> dict[str, str]:
    """A digest of each part of that, as a checkpoint stores it. The number of draws is not one."""
    sample, settings = model.sample, model.settings
    # Ten digits, since another machine may round a logarithm differently.
    tables = [
        t.to_csv(float_format="%.9e", lineterminator="\n")
        for t in (sample.series, sample.exogenous, sample.instruments)
        if t is not None
    ]
    chosen = (
        {"rotation": "conditional"} if settings.conditional and settings.method != "read" else {}
    )
    return {
        "data": digest(tables),
        "model": digest(with_prior(model.model)),
        "restrictions": digest([model.scheme.shocks, model.scheme.lines]),
        "method": settings.method,
        "seed": str(settings.seed),
        "horizon": str(settings.horizon),
        **chosen,
    }
