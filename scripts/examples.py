"""Draw the figures and tables of the published examples in docs/how-to. See --help."""

import sys

from replication.examples import main

if __name__ == "__main__":
    sys.exit(main())
