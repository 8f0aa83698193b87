import sys

from jsvar.cli import program

sys.exit(program())
