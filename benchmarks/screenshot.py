"""Remake the manual's pictures: ``python -m benchmarks.screenshot``.

An example that leaves a `figure` is drawn into the picture that follows it.
"""

import io
import os
import re
import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

from PIL import Image

import spatialreg as sr

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
ROOT = Path(__file__).parent.parent
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n!\[.*?\]\((.*?)\))?", re.M | re.S)
BROWSERS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")


def find_chromium():
    """Give the path of a Chromium on PATH, or None."""
    return next(filter(None, map(shutil.which, BROWSERS)), None)


@contextmanager
def chromium():
    """Run a headless Chromium."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=FLAGS)
        try:
            yield browser
        finally:
            browser.close()


def main():
    if not find_chromium():
        raise SystemExit("Chromium is not on PATH.")
    res = sr.fit("no2 + o3 ~ sig(traj, m=auto)", sr.datasets.load("air"), coords=("lon", "lat"))
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        page = browser.new_page(viewport={"width": 1200, "height": 800})
        page.goto(res.report(Path(folder) / "air.html").as_uri())
        figure = page.locator("figure").first.bounding_box()
        clip = {"x": 0, "y": 0, "width": 1200, "height": figure["y"] + figure["height"] + 16}
        shot = Image.open(io.BytesIO(page.screenshot(full_page=True, clip=clip))).convert("RGB")
    write(shot, ROOT / "docs" / "pictures" / "report.png")
    for page in (ROOT / "README.md", ROOT / "docs" / "index.md"):
        draw_examples(page)


def write(image, target):
    small = image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    small.save(target, optimize=True)
    print(f"Wrote {target.name}, {target.stat().st_size / 1000:.0f} kB")


def draw_examples(page):
    """Run a page's examples in a folder of their own, and save the figures that it shows."""
    names = {}
    home = Path.cwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for code, picture in EXAMPLE.findall(page.read_text(encoding="utf-8")):
            exec(code, names)
            if picture and "figure" in names:
                drawn = io.BytesIO()
                names.pop("figure").savefig(drawn, dpi=110)
                write(Image.open(drawn).convert("RGB"), page.parent / picture)
        os.chdir(home)


if __name__ == "__main__":
    main()
