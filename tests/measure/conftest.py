import json
from types import SimpleNamespace

import pytest

from streamfilt.cli.main import invoke


@pytest.fixture
def cli(capsys):
    """Runs a command line and checks its status. A failure must be one line."""

    def run(*arguments, status=0):
        actual = invoke([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert actual == status, err
        if status:
            assert [line.startswith("error: ") for line in err.splitlines()].count(True) == 1
            assert "STREAMFILT_DEBUG" not in err
        parsed = json.loads(out, parse_constant=pytest.fail) if out.startswith("{") else None
        return SimpleNamespace(out=out, err=err, json=parsed)

    return run
