#!/usr/bin/env python
"""Measure jsvar beside a one-core NumPy baseline. See docs/dev/benchmark.md, or --help."""

from speed.parts import main

if __name__ == "__main__":
    main()
