"""The priors by name."""

from jsvar.posteriors import asymmetric, flat, minnesota

# Raise it with any change to a posterior, and keep the earlier ones for their checkpoints.
EDITION = 2  # 1 gave exogenous regressors the intercept's variance, whatever their units

PRIORS = {
    "asymmetric": asymmetric.PRIOR,
    "minnesota": minnesota.PRIOR,
    "glp": minnesota.HIERARCHICAL,
    "flat": flat.PRIOR,
}
