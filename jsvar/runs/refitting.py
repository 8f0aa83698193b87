"""A config's fit. An edit of the restrictions doesn't search for the shrinkage again."""

import contextlib
import hashlib
import json

from jsvar.numerics import cache, fingerprint
from jsvar.posteriors.fitting import fit_sample
from jsvar.posteriors.posterior import Fitted
from jsvar.runs.config import Model
from jsvar.support.jsonable import plain

WORTH_KEEPING = 0.1  # seconds of fitting


def _key(model: Model) -> str:
    sample = model.sample
    arrays = sample.series.to_numpy(), sample.exogenous.to_numpy(float), sample.used
    data = [(a.shape, hashlib.sha256(a.tobytes()).hexdigest()) for a in arrays]
    return repr(["shrinkage", data, sample.variables, plain(model.model), fingerprint.arithmetic()])


def fit_model(model: Model) -> Fitted:
    key = None
    if "shrinkage" not in model.model:
        with contextlib.suppress(fingerprint.Foreign):
            key = _key(model)
    kept = cache.read(key) if key else None
    fitted = fit_sample(model.sample, model.model, json.loads(kept) if kept else None)
    if key and not kept and fitted.shrinkage and fitted.seconds > WORTH_KEEPING:
        cache.write(key, json.dumps(fitted.shrinkage).encode())
    return fitted
