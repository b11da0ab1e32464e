"""A user's function or class as a filter."""

import json
import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import av
import cv2
import numpy as np
import pytest

import streamfilt
from streamfilt.engine.pipeline import resolve
from tests.batch.folders import batch
from tests.engine.running import make_clip, video_of
from tests.files.clips import VIDEO, make, refusal, run, samples
from tests.measure.frames import wavy_clip

EXAMPLES = Path(__file__).parents[2] / "examples"
ADD = """
    def add(plane, amount=1, twice=False):
        return plane + amount * (1 + twice)
"""
DELAY = """
    class Delay:
        {}
        def __init__(self, first=0):
            self.last, self.first = None, first

        def __call__(self, plane):
            result = plane * 0 + self.first if self.last is None else self.last
            self.last = plane.copy()
            return result
"""


@pytest.fixture
def clip(tmp_path):
    return make_clip(tmp_path / "in.mkv")


def cleaned(clip, *options):
    run(clip, output := clip.with_name("out.mkv"), "-y", "--lossless", *options)
    return samples(output)


def test_a_function_gets_each_plane_and_its_keywords_and_mixes_with_ours(clip, module):
    module(ADD)
    assert np.array_equal(cleaned(clip, "-f", "py:mine.add"), samples(clip) + 1)
    expected = cleaned(clip, "-f", "pind") + 6
    assert np.array_equal(
        cleaned(clip, "-f", "pind,py:mine.add:amount=3:twice=true,copy"), expected
    )


def test_a_class_has_a_state_for_each_plane(clip, module):
    module(DELAY.format(""))
    before = samples(clip).reshape(25, -1)
    after = cleaned(clip, "-f", "py:mine.Delay:first=9").reshape(25, -1)
    assert (after[0] == 9).all() and np.array_equal(after[1:], before[:-1])


def test_a_buffer_that_the_filter_reuses_is_copied(clip, module):
    module("""
        import numpy as np
        kept = {}
        def reuse(plane):
            own = kept.setdefault(plane.shape, np.empty_like(plane))
            own[:] = plane
            return own[:]
    """)
    assert np.array_equal(cleaned(clip, "-f", "py:mine.reuse"), samples(clip))


@pytest.mark.parametrize("layout", ["yuv420p", "yuv422p10le", "bgr0", "yuva444p", "gray"])
def test_a_bgr_filter_changes_only_what_it_draws(layout, tmp_path, module):
    module("""
        def red(bgr):
            bgr[:8, :8] = (0, 0, 255 if bgr.itemsize == 1 else 1023)
            return bgr
    """)
    clip = make(tmp_path / "in.mkv", f"{VIDEO} -pix_fmt {layout} -c:v ffv1")
    cleaned(clip, "-f", "py:mine.red")
    before, after = (
        samples(p, "rgb24").reshape(25, 48, 64, 3) for p in (clip, tmp_path / "out.mkv")
    )
    assert np.array_equal(before[:, 12:], after[:, 12:])
    assert (
        abs(after[:, :6, :6].astype(int) - ((76,) * 3 if layout == "gray" else (255, 0, 0))).max()
        < 25
    )


def test_callables_go_to_chain_and_run(clip, tmp_path):
    def blur(bgr):
        return cv2.blur(bgr, (3, 3)) // np.array([1, 2, 4], np.uint8)

    image = np.random.default_rng(0).integers(0, 255, (20, 30, 3), np.uint8)
    assert np.array_equal(streamfilt.Chain(blur)(image), blur(image))
    mixed = streamfilt.Chain([lambda plane: ~plane, "pind", lambda plane: plane // 2])
    assert np.array_equal(mixed(image), streamfilt.Chain("pind")(~image) // 2)
    picture = video_of(clip)[3]
    result = streamfilt.Chain(np.invert)(picture)
    assert isinstance(result, av.VideoFrame) and result.pts == picture.pts
    assert np.array_equal(result.to_ndarray(), ~picture.to_ndarray())
    halve = partial(lambda plane, by: plane // by, by=2)
    streamfilt.run(clip, tmp_path / "out.mkv", filters=["copy", halve], lossless=True)
    assert np.array_equal(samples(tmp_path / "out.mkv"), samples(clip) // 2)


def test_an_installed_package_adds_names_but_displaces_none(clip, module, install, cli):
    module(ADD)
    plain = cleaned(clip, "-f", "pind")
    install(brighten="mine:add", pind="mine:add", broken="gone:filter")
    assert np.array_equal(cleaned(clip, "-f", "pind,brighten:amount=2"), plain + 2)
    assert "brighten" in cli("filters").out and "amount=1" in cli("filters", "brighten").out
    assert "broken cannot be loaded" in refusal(2, clip, "-f", "broken")


@pytest.mark.parametrize(
    ("body", "status", "message"),
    [
        ("return plane[1:]", 1, "(mine.py, line 2) returned the shape (63, 96), not (64, 96)"),
        ("return plane / 2", 1, "(mine.py, line 2) returned float64, not uint8"),
        ("pass", 1, "(mine.py, line 2) returned None"),
        ("return np.reshape(plane, 7)", 1, "failed in mine.py, line 3: ValueError"),
        ("plane[0] = 0", 1, "change a copy"),
        ("raise SystemExit", 1, "mine.py, line 3: SystemExit"),
        ("return (", 2, "mine.py, line 3: SyntaxError"),
        ("pass\nimport gone", 2, "mine.py, line 4: ModuleNotFoundError"),
        ("return plane.wrong\nimport numba\nf = numba.njit(f)", 1, "mine.py, line 3: TypingError"),
    ],
)
def test_a_fault_is_one_line_with_its_place(body, status, message, clip, module, tmp_path):
    module(f"import numpy as np\ndef f(plane):\n    {body}\n")
    assert message in refusal(status, clip, tmp_path / "out.mkv", "-f", "py:mine.f")
    assert not (tmp_path / "out.mkv").exists()


@pytest.mark.parametrize(
    ("chain", "message"),
    [
        ("py:mine.ad", "did you mean 'add'"),
        ("py:yours.add", "there is no module 'yours'"),
        ("py:mine", "write py:mine.soften"),
        ("py:mine.add:amont=2", "did you mean 'amount'"),
        ("py:mine.add:amount=1.5", "amount must be a whole number"),
    ],
)
def test_a_wrong_name_or_parameter_is_one_line(chain, message, clip, module):
    module(ADD)
    assert message in refusal(2, clip, "-f", chain)


@pytest.mark.parametrize("memory", ["", "memory = 1"])
def test_state_is_split_only_if_its_memory_is_known(memory, tmp_path, module):
    module(DELAY.format(memory))
    clip, output = make_clip(tmp_path / "in.mkv", seconds=6), tmp_path / "split.mkv"
    warned = run(clip, output, "--lossless", "-f", "py:mine.Delay", "--workers", 2)
    assert "memory = FRAMES" in warned if not memory else not warned
    assert np.array_equal(samples(output), cleaned(clip, "-f", "py:mine.Delay"))


def test_a_batch_is_done_again_once_the_filter_is_edited(tmp_path, module, capsys):
    (source := tmp_path / "in").mkdir()
    make_clip(source / "a.mkv")
    command = [source, tmp_path / "out", "--lossless", "-f", "py:mine.add", "--workers", 1]
    for code, result, amount in [
        (ADD, "done", 1),
        (ADD, "skipped", 1),
        (ADD.replace("=1", "=5"), "done", 5),
    ]:
        module(code)
        assert batch(capsys, *command)[:2] == (0, {"a.mkv": result})
        assert np.array_equal(
            samples(tmp_path / "out" / "a.mkv"), samples(source / "a.mkv") + amount
        )


@pytest.mark.parametrize("name", ["soften:radius=2", "mark", "Average:share=0.3"])
def test_the_manuals_filters_run(name, clip, module):
    page = (EXAMPLES.parent / "docs" / "chains.md").read_text("utf-8")
    module("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)))
    assert not np.array_equal(cleaned(clip, "-f", f"py:mine.{name}"), samples(clip))


def test_the_example_is_profiled_beside_svmf_and_ffmpeg(cli, tmp_path, module, monkeypatch):
    monkeypatch.chdir(EXAMPLES)
    chains = ["py:despeckle.despeckle", "svmf", "ffmpeg:median", "pind,py:despeckle.despeckle"]
    command = ["profile", wavy_clip(tmp_path / "in.mkv"), "--noise", "saltpepper=0.02", "--json"]
    entries = cli(*command, *(word for chain in chains for word in ("-f", chain))).json[
        "candidates"
    ]
    assert [entry["chain"] for entry in entries] == chains
    assert all(entry["quality"]["noise_reduction"] > 5 for entry in entries)
    assert [part["name"] for part in entries[3]["filters"]] == ["pind", chains[0]]
    # Everything was compiled before the first timed frame: rows with gaps and without.
    import despeckle

    assert len(despeckle.despeckle.signatures) == 2


def test_an_edit_to_anything_that_the_filter_imports_outdates_its_work(tmp_path, module):
    module("""
        import numpy, my_level

        def add(plane):
            from my_tools import steps
            return plane + my_level.LEVEL + steps.STEP
    """)
    files = {
        "my_level.py": "LEVEL = 1",
        "my_tools/__init__.py": "",
        "my_tools/steps.py": "from .base import STEP",
        "my_tools/base.py": "STEP = 1",
        "my_tools/unused.py": "",
    }
    (tmp_path / "my_tools").mkdir()
    for name, code in files.items():
        (tmp_path / name).write_text(code)
    seen = [resolve(None, filters="py:mine.add").decisive_settings["code"]]
    for name, code in files.items():
        (tmp_path / name).write_text(f"{code}  # edited")
        digest = resolve(None, filters="py:mine.add").decisive_settings["code"]
        assert (digest in seen) == ("unused" in name), name
        seen.append(digest)


def test_what_a_filter_prints_spoils_neither_video_nor_json(clip, module):
    module("""
        import ctypes, os
        print("loading")

        def look(plane):
            print("from Python")
            os.write(1, b"from a descriptor")
            ctypes.CDLL(None).puts(b"from C")
            return plane
    """)

    def stdout_of(*arguments):
        command = [sys.executable, "-m", "streamfilt", *arguments, "-f", "py:mine.look"]
        done = subprocess.run(command, capture_output=True, check=True)
        assert all(word in done.stderr for word in (b"loading", b"Python", b"descriptor", b"m C"))
        return done.stdout

    run(clip, plain := clip.with_name("plain.y4m"))
    assert stdout_of("run", clip, "-") == plain.read_bytes()
    assert json.loads(stdout_of("profile", clip, "--json"))
