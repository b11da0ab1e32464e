"""The unit of docs/service.md."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from streamfilt.cli.main import invoke
from tests.engine.running import video_of

PAGE = Path(__file__).parents[2] / "docs/service.md"
UNIT = re.search(r"(?s)```ini\n(.*?)```", PAGE.read_text())[1]


def test_systemd_accepts_it(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("needs systemd")
    file = tmp_path / "streamfilt-yard.service"
    file.write_text(UNIT.replace("/opt/streamfilt/bin/streamfilt", sys.executable))
    check = subprocess.run(["systemd-analyze", "verify", file], capture_output=True, text=True)
    assert check.returncode == 0 and file.name not in check.stderr


def test_its_command_records(server, tmp_path):
    line = re.search(r"ExecStart=(.*)", UNIT.replace("\\\n", ""))[1].replace("%%", "%")
    _, command, _, output, *options = shlex.split(line.replace("--serve 8080", "--serve 0"))
    output = output.replace("/var/lib/streamfilt-yard", str(tmp_path))
    assert invoke([command, server.url(), output, *options, "--frames", "3"]) == 0
    assert video_of(min(tmp_path.glob("20*/yard-*.mkv")))
