"""A config's fit. An edit of the restrictions doesn't search for the hyperparameters again."""

import contextlib
import hashlib
import json

from jsvar.numerics import cache, fingerprint
from jsvar.posteriors.fitting import fit_sample
from jsvar.posteriors.posterior import Fitted
from jsvar.posteriors.priors import EDITION
from jsvar.runs.config import Model
from jsvar.support.jsonable import plain

WORTH_KEEPING = 0.1  # seconds of fitting


def _key(model: Model, edition: int) -> str:
    sample = model.sample
    arrays = sample.series.to_numpy(), sample.exogenous.to_numpy(float), sample.used
    data = [(a.shape, hashlib.sha256(a.tobytes()).hexdigest()) for a in arrays]
    fit = data, sample.variables, sample.burst, str(sample.series.index[0]), plain(model.model)
    return repr(["estimates", edition, *fit, fingerprint.arithmetic()])


def fit_model(model: Model, edition: int = EDITION) -> Fitted:
    key = None
    with contextlib.suppress(fingerprint.Foreign):
        key = _key(model, edition)
    kept = cache.read(key) if key else None
    fitted = fit_sample(model.sample, model.model, json.loads(kept) if kept else None, edition)
    if key and not kept and fitted.shrinkage and fitted.seconds > WORTH_KEEPING:
        cache.write(key, json.dumps(fitted.estimates()).encode())
    return fitted
