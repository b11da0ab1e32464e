import sys
from textwrap import dedent

import pytest

from streamfilt.filters.user import loading
from tests.measure.conftest import cli  # noqa: F401


@pytest.fixture
def module(tmp_path, monkeypatch):
    """Writes `mine.py` into the current folder, as a user would."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(code):
        sys.modules.pop("mine", None)
        (tmp_path / "mine.py").write_text(dedent(code).lstrip("\n"))

    yield write
    sys.modules.pop("mine", None)


@pytest.fixture
def install(module, tmp_path):
    """Makes `mine` an installed package with these entry points."""

    def install(**filters):
        (info := tmp_path / "mine-1.0.dist-info").mkdir()
        (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
        lines = [f"{name} = {place}" for name, place in filters.items()]
        (info / "entry_points.txt").write_text("\n".join(["[streamfilt.filters]", *lines]))
        sys.path.append(str(tmp_path))
        loading._entry_points.cache_clear()

    yield install
    loading._entry_points.cache_clear()
