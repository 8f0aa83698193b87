import sys

from jsvar.cli import main

sys.exit(main())
