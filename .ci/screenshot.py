"""Renew nbs/report.png, the README's picture of the demo's report. It needs Chromium on the PATH."""

import shutil
import subprocess
import sys
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from playwright.sync_api import sync_playwright

TARGET = Path(__file__).parents[1] / "nbs" / "report.png"
AIRCRAFT = "N3753"  # the one that is looked up

if __name__ == "__main__":
    with TemporaryDirectory() as folder, sync_playwright() as playwright:
        subprocess.run([sys.executable, "-m", "btclust", "demo", "--out", folder], check=True, capture_output=True)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1400, "height": 800})
        page.goto(f"{Path(folder, 'report.html').as_uri()}#slice={AIRCRAFT}")
        image = Image.open(BytesIO(page.screenshot())).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=5, dither=Image.Dither.NONE).save(TARGET, optimize=True)
