"""Take the README's picture of the page: python samples/make_screenshot.py [PHONE.png]"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

ROOT = Path(__file__).parents[1]
DIM_AND_SOFT = "gblur=sigma=0.8,lutyuv=y=16+(val-16)*0.6:u=128+(val-128)*0.6:v=128+(val-128)*0.6"
streamfilt, folder = [sys.executable, "-m", "streamfilt"], tempfile.TemporaryDirectory()
for arguments in (
    ["run", ROOT / "samples/reference.mp4", "soft.mkv", "-f", f"ffmpeg:{DIM_AND_SOFT}"],
    ["noise", "soft.mkv", "dim.mkv", "--model", "camera=5"],
):
    subprocess.run([*streamfilt, *arguments, "--lossless"], cwd=folder.name, check=True)
command = [*streamfilt, "run", "dim.mkv", "-f", "auto,brighten,sharpen", "--serve", "0"]

with (
    folder,
    subprocess.Popen(command, cwd=folder.name, stderr=subprocess.PIPE, text=True) as run,
    sync_playwright() as playwright,
):
    try:
        url = next(found[0] for line in run.stderr if (found := re.search(r"http\S+", line)))
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1200, "height": 780})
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
