"""Take the README's picture of the page: python samples/make_screenshot.py [PHONE.png]"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

ROOT = Path(__file__).parents[1]
command = [sys.executable, "-m", "streamfilt", "run", "samples/noisy.mp4", "--serve", "0"]

with (
    subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE, text=True) as run,
    sync_playwright() as playwright,
):
    try:
        url = next(found[0] for line in run.stderr if (found := re.search(r"http\S+", line)))
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1200, "height": 660})
        page.goto(url)
        expect(page.locator("#quality")).to_have_text("lossless", timeout=60_000)
        page.click("#play")
        expect(page.locator("#quality")).to_contain_text("JPEG")
        expect(page.locator("#quality")).to_have_text("lossless", timeout=60_000)
        page.locator("#seek").fill("1.2")
        page.click("#in")
        page.wait_for_timeout(2000)
        page.screenshot(path=ROOT / "docs/images/page.png")
        for path in sys.argv[1:]:
            page.set_viewport_size({"width": 390, "height": 800})
            page.click("#fit")
            page.click("#give-command")
            page.screenshot(path=path, full_page=True)
    finally:
        run.terminate()
