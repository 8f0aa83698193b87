"""Redraw the figures and tables of Chan, Matthes and Yu. See docs/explanation, or --help."""

import sys

from replication.paper import main

if __name__ == "__main__":
    sys.exit(main())
