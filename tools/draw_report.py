"""Redraw docs/images/report.png: the report's comparison of the example images.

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
        browser.close()


if __name__ == "__main__":
    main()
