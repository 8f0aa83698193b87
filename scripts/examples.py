"""Redraw the figures and tables of docs/examples.md. See that page, or --help."""

import sys

from replication.examples import main

if __name__ == "__main__":
    sys.exit(main())
