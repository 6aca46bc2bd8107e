"""Redraw report.png and qc-report.png in docs/images, from the example images and plate.

python tools/draw_report.py
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

ROOT = Path(__file__).parents[1]
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


def main():
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        report = Path(folder, "report.html")
        command = [sys.executable, "-m", "iqa_client", "report", "images", "-o", report]
        subprocess.run(command, cwd=ROOT / "examples", check=True)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
        page = browser.new_page(viewport={"width": 1366, "height": 620})
        page.goto(report.as_uri())
        page.click("#gallery .group:has-text('best')")
        page.keyboard.press("b")
        page.wait_for_function(
            "() => !document.querySelector('#panes small:empty, .status:not(:empty)')"
        )
        page.screenshot(path=ROOT / "docs" / "images" / "report.png")

        plate = Path(folder, "plate")
        subprocess.run([sys.executable, ROOT / "examples/make_plate.py", plate], check=True)
        command = [sys.executable, "-m", "iqa_client", "qc", "plate", "--report", "plate.html"]
        subprocess.run(command, cwd=folder, check=False)  # a field that fails gives status 1
        page.set_viewport_size({"width": 1366, "height": 900})
        page.goto(plate.with_suffix(".html").as_uri())
        page.screenshot(path=ROOT / "docs" / "images" / "qc-report.png")
        browser.close()


if __name__ == "__main__":
    main()
