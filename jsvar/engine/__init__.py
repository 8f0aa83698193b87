"""Batches, devices, clusters, the stopping rule and checkpoints. It knows no sampler by name.

A candidate is a function of (seed, index). The search keeps indices and weights alone, and the
chosen indices are replayed to build the result.
"""
