"""The page, in Debian's Chromium."""

import shutil

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.files.clips import make
from tests.waiting import HANG, until
from tests.web.serving import CAMERA, pixels, served

pytestmark = pytest.mark.slow

NAME = "<img src=x onerror=alert(1)>.mkv"
expect.set_options(timeout=HANG * 1000)


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser):
    with browser.new_context(viewport={"width": 1100, "height": 700}, has_touch=True) as context:
        page, errors, asked = context.new_page(), [], []
        page.set_default_timeout(HANG * 1000)
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: asked.append(request.url))
        yield page
    assert not errors and all(url.startswith(("http://127.0.0.1:", "data:")) for url in asked)


@pytest.fixture
def film(page, tmp_path):
    """Grey with grain, waiting at its end."""
    grain = "-f lavfi -i color=gray:s=320x180:r=50:d=1,noise=alls=20:allf=t -c:v ffv1"
    with served(make(tmp_path / NAME, grain)) as server:
        server.play_to_the_end()
        page.goto(server.url)
        expect(page.locator("#quality")).to_have_text("lossless")
        yield server


def canvas(page):
    return pixels(page.locator("#picture").screenshot())


def grain_at(page, share):
    picture = canvas(page)
    row, column = len(picture) // 2, int(picture.shape[1] * share)
    return picture[row - 30 : row + 30, column - 30 : column + 30, 1].std()


def drag(page, start, by):
    box = page.locator(start).bounding_box()
    x, y = box["x"] + box["width"] / 2 + 60 * (start == "#stage"), box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + by, y, steps=3)
    page.mouse.up()


def test_the_split_and_the_strength_change_the_pixels(page, film):
    noisy = grain_at(page, 0.35)
    assert noisy > 3 * grain_at(page, 0.7)
    drag(page, "#split", -250)
    assert grain_at(page, 0.35) < noisy / 3
    page.locator("#strength").fill("0")
    until(lambda: grain_at(page, 0.7) > 0.8 * noisy)
    expect(page.locator("#chain")).to_have_value("auto:strength=0")
    page.get_by_label("Removed").check()
    until(lambda: grain_at(page, 0.35) == 0)


def test_the_sliders_add_light_and_sharpness_and_keep_grain(page, film):
    page.locator("#sharpen").fill("0.5")
    expect(page.locator("#chain")).to_have_value("auto,sharpen:strength=0.5")
    page.locator("#brighten").fill("2")
    page.locator("#grain").fill("1")
    chain = "auto:grain=1,brighten:strength=2,sharpen:strength=0.5"
    expect(page.locator("#chain")).to_have_value(chain)
    until(lambda: grain_at(page, 0.7) > 0.5 * grain_at(page, 0.35))  # the rest is in the colour
    page.click("#reset")
    expect(page.locator("#brighten")).to_have_value("0")


def test_at_one_to_one_the_screen_has_the_frames_own_pixels(page, film):
    page.get_by_label("After", exact=True).check()
    expect(page.locator("#split")).to_be_hidden()
    page.click("#actual")
    picture = canvas(page)
    top, left = (np.flatnonzero((picture[:-40, :, 1] > 60).any(axis))[0] for axis in (1, 0))
    assert (picture[top : top + 180, left : left + 320] == film.lossless()).all()
    page.click("#in", click_count=3)
    expect(page.locator("#zoom")).to_have_text("800%")
    before = canvas(page)[:200]
    drag(page, "#stage", 40)
    assert (canvas(page)[:200, 50:-10] == before[:, 10:-50]).all()


def test_it_seeks_and_steps_also_by_keyboard(page, film):
    page.locator("#seek").fill("0.5")
    expect(page.locator("#time")).to_have_text("0:00.50 / 0:01.00")
    page.keyboard.press(",")
    expect(page.locator("#time")).to_contain_text("0:00.48 /")
    page.locator("#split").press("ArrowLeft")
    expect(page.locator("#split")).to_have_attribute("aria-valuenow", "48")
    page.keyboard.press("b")
    until(lambda: film.stats["bypass"])
    page.keyboard.press(" ")
    expect(page.locator("#time")).to_contain_text("0:00.98 /")


def test_a_bad_chain_shows_its_error_and_names_stay_text(page, film):
    expect(page.locator("#source")).to_contain_text(NAME)
    page.locator("#chain").fill("<b>x")
    page.keyboard.press("Enter")
    expect(page.locator("#error")).to_contain_text("unknown filter '<b>x'")
    assert film.stats["filters"] == "auto" and not page.locator("img").count()
    page.select_option("#filter", "svmf")
    expect(page.locator("#strength")).to_be_disabled()
    page.click("#give-command")
    until(lambda: page.input_value("#command").endswith("-clean.mkv' -f svmf"))
    with page.expect_download() as download:
        page.click("#download")
    assert 'filters = "svmf"' in download.value.path().read_text()


def test_on_a_phone_with_a_token_it_recovers_when_the_run_comes_back(page, monkeypatch):
    monkeypatch.setenv("STREAMFILT_TOKEN", "a-long-token")
    page.set_viewport_size({"width": 360, "height": 740})
    with served(*CAMERA, "-f", "svmf") as server:
        page.goto(f"{server.url}?token=a-long-token")
        expect(page.locator("#quality")).to_contain_text("JPEG")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
    expect(page.locator("#trouble")).to_be_visible()
    with served(*CAMERA, "-f", "pind", place=server.port):
        expect(page.locator("#trouble")).to_be_hidden()
        expect(page.locator("#chain")).to_have_value("pind")
        before = canvas(page)
        until(lambda: (canvas(page) != before).mean() > 0.3)
        page.tap("#play")
        expect(page.locator("#quality")).to_have_text("lossless")


def test_keys_in_the_list_and_a_refusal_leave_the_controls_at_what_runs(page, film):
    page.select_option("#filter", "svmf")
    until(lambda: film.stats["filters"] == "svmf")
    page.locator("#filter").press("b")
    page.locator("#filter").press("v")
    expect(page.locator("#bypass")).to_be_checked()
    expect(page.get_by_label("After", exact=True)).to_be_checked()
    page.route("**/settings?*", lambda route: route.fulfill(status=400, body="no"), times=1)
    page.select_option("#filter", "pind")
    expect(page.locator("#error")).to_contain_text("was not applied: no")
    expect(page.locator("#filter")).to_have_value("svmf")
    page.locator("#chain").fill("nonsense")
    page.keyboard.press("Enter")
    expect(page.locator("#chain")).to_have_value("svmf")
    page.click("#reset")
    expect(page.locator("#chain")).to_have_value("auto")
    expect(page.locator("#bypass")).not_to_be_checked()


def test_a_paused_live_picture_stays_when_the_view_changes(page):
    with served(*CAMERA, "-f", "svmf") as server:
        page.goto(server.url)
        expect(page.locator("#quality")).to_contain_text("JPEG")
        page.click("#play")
        expect(page.locator("#quality")).to_have_text("lossless")
        paused, frames = canvas(page), server.stats["frames"]
        until(lambda: server.stats["frames"] > frames + 5)
        page.get_by_label("Removed").check()
        until(lambda: (canvas(page) != paused).mean() > 0.3)
        page.get_by_label("Split", exact=True).check()
        until(lambda: (canvas(page) == paused).all())


def test_it_says_why_there_is_no_pipeline_file_and_when_the_file_is_done(
    page, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    waits = "    while not os.path.exists('go'):\n        time.sleep(0.01)\n"
    (tmp_path / "mine.py").write_text(f"import os, time\ndef f(plane):\n{waits}    return plane")
    with served(make(tmp_path / "in.mkv"), "out.mkv", "-f", "py:mine.f") as server:
        page.goto(server.url)
        expect(page.locator("#chain")).to_have_value("py:mine.f")
        page.click("#download")
        expect(page.locator("#export-error")).to_contain_text("would run code")
        (tmp_path / "go").touch()
        expect(page.locator("#trouble")).to_have_text("Done: 25 frames are in out.mkv.")
