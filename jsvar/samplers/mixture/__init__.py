"""The sampler of structural equations: importance sampling from a mixture that a pilot fits."""
