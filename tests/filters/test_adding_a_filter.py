"""The manual's example filter builds, and agrees with the manual's example reference."""

import re
from pathlib import Path

from streamfilt.filters.core import registry
from streamfilt.frame import FrameFormat
from tests.filters import references
from tests.filters.pictures import filtered, random_planes

PAGE = Path(__file__).parents[2] / "docs" / "contributing" / "adding-a-filter.md"


def test_the_example_joins_the_others(monkeypatch, request):
    monkeypatch.setattr(registry, "_FILTERS", dict(registry.catalogue()))  # to take it out again
    request.addfinalizer(registry.catalogue.cache_clear)
    monkeypatch.setattr(references, "REFERENCES", {})
    for code in re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL):
        exec(code, {})
    picture = FrameFormat(40, 9, "grey", 10, full_range=False)
    (plane,), scale = random_planes(picture, 0), references.Scale(1023, 4, 64, 940)
    expected = references.REFERENCES["outlier"].function(plane[..., None] * 1.0, scale, limit=30)
    assert (filtered("copy,outlier", picture, [plane])[0] == expected[..., 0]).all()
    assert (expected[..., 0] != plane).any()
