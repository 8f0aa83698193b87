"""Large Bayesian structural VARs with sign and ranking restrictions, in JAX."""

__version__ = "0.1.0"
