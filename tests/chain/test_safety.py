"""Neither a request to the page nor a pipeline file can run code or open a file."""

import json
import re
import shlex
from itertools import pairwise

import pytest

from streamfilt.engine.pipeline import load_pipeline, pipeline_text
from streamfilt.errors import UsageError
from streamfilt.media.ffmpeg.catalogue import LISTED
from tests.engine.running import make_clip
from tests.files.clips import program
from tests.web.serving import served

TELLS = """
    open("ran", "w").close()
    def f(plane, amount=1, table="none"):
        return plane
"""
DANGERS = [
    "py:mine.f",
    "pind, PY : mine.f",
    "ffmpeg:lut3d=a.cube",
    "pind,FFmpeg:crop=8:8,movie=a.mkv",
    "ffmpeg:crop=8:8,ffmpeg:curves=psfile=a",
    "ffmpeg:crop=8:8 -f py:mine.f",
    "opencv:median -f py:mine.f",
    "ffmpeg:crop=8:8\n-f\tffmpeg:sendcmd=f=a",
]


def pipeline(folder, filters):
    (path := folder / "p.toml").write_text(f"version = 1\nfilters = {json.dumps(filters)}\n")
    return path


@pytest.mark.parametrize(
    "filters", [*DANGERS, ["auto", "py:mine.f"], ["ffmpeg:null", "ffmpeg:movie=a"]]
)
def test_a_pipeline_file_is_refused(filters, tmp_path, module):
    module(TELLS)
    with pytest.raises(UsageError, match="give it with -f instead"):
        load_pipeline(pipeline(tmp_path, filters))
    assert not (tmp_path / "ran").exists()


def test_a_pipeline_file_gives_an_installed_filter_numbers_but_no_text(tmp_path, module, install):
    module(TELLS)
    install(own="mine:f")
    assert load_pipeline(pipeline(tmp_path, "own:amount=2")).new_chain().text == "own:amount=2"
    with pytest.raises(UsageError, match="may name a file"):
        load_pipeline(pipeline(tmp_path, "own:table=secret"))


def test_a_list_of_harmless_filters_is_read_and_written(tmp_path):
    filters = ["ffmpeg:crop=704:576", "auto,ffmpeg:bwdif,scale=1440:1080"]
    loaded = load_pipeline(pipeline(tmp_path, filters))
    assert loaded.new_chain().names == ["ffmpeg", "auto", "ffmpeg"]
    assert f"filters = {json.dumps(filters)}" in pipeline_text(loaded)


@pytest.mark.slow
def test_no_listed_filter_has_an_option_for_a_file():
    def takes_a_file(name):
        lines = program("ffmpeg", "-h", f"filter={name}").decode().splitlines()
        return any("<string>" in own and re.search("file|path|url", own.lower()) for own in lines)

    assert takes_a_file("lut3d") and takes_a_file("curves")
    assert not list(filter(takes_a_file, LISTED))


def test_the_page_tunes_around_them_and_can_neither_add_nor_alter_one(tmp_path, module):
    module(TELLS)
    (tmp_path / "kept.py").write_text("def f(plane, amount=1): return plane")
    chain = "py:kept.f:amount=2,auto,ffmpeg:crop=64:48"
    with served(make_clip(tmp_path / "in.mkv"), "-f", chain) as server:
        changes = [chain.replace(*pair) for pair in [("=2", "=3"), ("64", "32"), ("kept", "mine")]]
        for filters in [*DANGERS, *(f"{chain} -f {own}" for own in DANGERS), *changes, "auto"]:
            status, answer = server.ask("/settings", {"filters": filters})
            assert status == 400 and b"cannot add or change" in answer
        assert server.stats["filters"] == chain and not (tmp_path / "ran").exists()
        server.get(
            "/settings", {"filters": chain.replace("auto", "pind,auto") + " -f svmf", "strength": 2}
        )
        words = shlex.split(server.get("/command.txt").decode())
        given = [word for flag, word in pairwise(words) if flag == "-f"]
        assert given == [chain.replace("auto", "pind,auto:strength=2"), "svmf"]
        status, answer = server.ask("/pipeline.toml")
        assert status == 400 and b"would run code" in answer
