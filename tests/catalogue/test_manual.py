import subprocess
import sys
from pathlib import Path

import pytest

from streamfilt.cli.main import invoke
from streamfilt.filters.core.manual import markdown
from streamfilt.filters.core.registry import catalogue


def test_the_manual_is_current():
    page = Path(__file__).parents[2] / "docs" / "filters.md"
    remedy = "run: python -m streamfilt.filters.core.manual > docs/filters.md"
    assert page.read_text("utf-8") == markdown(), remedy


def test_the_list_shows_each_filter_under_its_family_with_its_noise(capsys):
    assert invoke(["filters"]) == 0
    blocks = [block.partition("\n") for block in capsys.readouterr().out.split("\n\n")]
    listed = {family: " ".join(lines.split()) for family, _, lines in blocks}
    for spec in catalogue().values():
        assert f"{spec.name} {spec.suits}" in listed[spec.family]


def test_an_entry_shows_defaults_that_can_be_typed_back(capsys):
    for spec in catalogue().values():
        assert invoke(["filters", spec.name.upper()]) == 0
        shown = " ".join(capsys.readouterr().out.split())
        assert spec.summary in shown
        for param in spec.params:
            spelled = param.spell(param.default)
            assert f"{param.name}={spelled} {param.help} ({param.allowed})" in shown
            assert param.parse(spelled, spec.name) == param.default


@pytest.mark.parametrize(
    ("name", "remedy"), [("medain", "median"), ("", "`streamfilt filters` lists")]
)
def test_an_unknown_name_is_one_line_with_a_remedy(name, remedy, capsys):
    assert invoke(["filters", name]) == 2
    out, err = capsys.readouterr()
    assert not out and err.count("\n") == 1 and remedy in err


def test_listing_loads_no_compiler_and_no_codecs():
    script = (
        "import sys; from streamfilt.cli.main import invoke; invoke(['filters']);"
        "sys.exit(' '.join({'numba', 'llvmlite', 'av', 'cv2'} & set(sys.modules)) or 0)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
