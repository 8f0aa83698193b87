"""The priors by name."""

from jsvar.posteriors import asymmetric, flat, minnesota

PRIORS = {
    "asymmetric": asymmetric.PRIOR,
    "minnesota": minnesota.PRIOR,
    "flat": flat.PRIOR,
}
