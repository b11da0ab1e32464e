"""The manual's example filter builds, and agrees with the manual's example reference."""

import re
from pathlib import Path

from streamfilt.filters import registry
from streamfilt.frame import FrameFormat
from tests.filters import references
from tests.filters.pictures import filtered, random_planes

PAGE = Path(__file__).parents[2] / "docs" / "adding-a-filter.md"


def test_the_example(monkeypatch):
    monkeypatch.setattr(registry, "_FILTERS", {})
    monkeypatch.setattr(references, "REFERENCES", {})
    for code in re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL):
        exec(code, {})
    monkeypatch.setattr("streamfilt.filters.chain.catalogue", lambda: registry._FILTERS)
    picture = FrameFormat(40, 9, "grey", 10, full_range=False)
    (plane,), scale = random_planes(picture, 0), references.Scale(1023, 4, 64, 940)
    expected = references.REFERENCES["outlier"].function(plane[..., None] * 1.0, scale, limit=30)
    assert (filtered("outlier", picture, [plane])[0] == expected[..., 0]).all()
    assert (expected[..., 0] != plane).any()
