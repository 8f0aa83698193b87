"""Bring the manual's generated parts up to date, and build it into site/."""

import argparse
import subprocess
import sys
from pathlib import Path

from manual import ROOT, examples, generated, pages


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/docs", description=__doc__)
    parser.add_argument("--serve", action="store_true", help="serve it on this machine instead")
    parser.add_argument(
        "--figures",
        nargs="*",
        type=Path,
        metavar="PAGE",
        help="first run these pages, or all, to redraw their figures and to see what they print",
    )
    parser.add_argument(
        "--data", type=Path, default=ROOT / "data", help="the folder with the examples' downloads"
    )
    arguments = parser.parse_args()
    for path, text in generated.files().items():
        if not path.exists() or path.read_text("utf-8") != text:
            path.write_text(text, "utf-8")
            print(f"Updated {path.relative_to(ROOT)}", file=sys.stderr)
    for page in () if arguments.figures is None else arguments.figures or pages():
        examples.redraw(page.resolve(), arguments.data.resolve())
    action = "serve" if arguments.serve else "build"
    return subprocess.call([sys.executable, "-m", "mkdocs", action, "--strict"], cwd=ROOT)


sys.exit(main())
