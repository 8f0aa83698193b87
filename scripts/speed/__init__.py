"""The benchmark, which scripts/benchmark.py starts."""
