#!/usr/bin/env python
"""Take the manual's picture of the workbench, in Chromium: the example, after its first steps."""

from pathlib import Path

from PIL import Image
from speed.workbench import opened

FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "workbench.png"


def main() -> None:
    with opened(scale=1.5) as (page, _):
        page.focus("#cell-1-3")
        page.keyboard.press("h")
        page.keyboard.type("0..3\n-")
        page.wait_for_selector("#legend:has-text('previous')")
        page.wait_for_selector("#results[aria-busy=false]")
        plot = page.locator(".host").nth(1)
        plot.hover(position={"x": 0.875 * plot.bounding_box()["width"], "y": 30})
        page.screenshot(path=FIGURE)
    Image.open(FIGURE).convert("RGB").quantize(256, kmeans=2).save(FIGURE, optimize=True)


if __name__ == "__main__":
    main()
