"""The priors by name."""

from jsvar.posteriors import asymmetric, flat, minnesota

# Raise it with any change to a posterior, and keep the earlier ones for their checkpoints.
EDITION = 1

PRIORS = {
    "asymmetric": asymmetric.PRIOR,
    "minnesota": minnesota.PRIOR,
    "flat": flat.PRIOR,
}
