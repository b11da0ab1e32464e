import shutil
import subprocess
import sys
import uuid
from pathlib import Path

import numpy as np
import pytest

import streamfilt
from streamfilt.simd.codegen import cache, native
from streamfilt.simd.lang.lanes import source
from streamfilt.simd.runtime.kernel import Kernel
from streamfilt.simd.runtime.pool import run


@pytest.fixture
def restart(tmp_path, monkeypatch):
    """An empty cache, and a function that forgets the kernels loaded since, as a new run would."""
    Kernel(source("a", 0, 255))
    monkeypatch.setenv("STREAMFILT_CACHE_DIR", str(tmp_path / "cache"))
    loaded = dict(native._addresses)
    return lambda: monkeypatch.setattr(native, "_addresses", dict(loaded))


def add(amount, name):
    """What adding to 1 gave, and whether it had to be compiled."""
    compiled, result = [], np.empty((1, 1), np.uint16)
    with native.announcing_compilation(lambda: compiled.append(True)):
        kernel = Kernel(source(name, 0, 255) + amount)
    run([kernel.bind([result], {name: np.ones((1, 1), np.uint8)})])
    return result.item(), bool(compiled)


def test_a_changed_formula_is_never_served_from_the_cache(restart):
    name = uuid.uuid4().hex
    assert add(5, name) == (6, True)
    restart()
    assert add(5, name) == (6, False)
    assert add(6, name) == (7, True)


def test_a_changed_layer_is_never_served_from_the_cache(restart, monkeypatch):
    def generate(code, target):
        raise LookupError("asked to compile")

    monkeypatch.setattr(cache, "layer_digest", lambda: b"edited")
    with pytest.raises(LookupError):
        native.load(b"work", generate)


def test_a_damaged_entry_is_compiled_again(restart):
    name = uuid.uuid4().hex
    add(5, name)
    (entry,) = cache.folder().iterdir()
    entry.write_bytes(entry.read_bytes()[:-20])
    restart()
    assert add(5, name) == (6, True)


def test_a_cache_that_cannot_be_written_costs_only_time(restart):
    cache.folder().write_text("a file where the folder should be")
    assert add(5, uuid.uuid4().hex) == (6, True)


def test_a_warm_start_does_not_import_numba():
    script = (
        "import sys, numpy, streamfilt\n"
        "streamfilt.Chain('sodmf')(numpy.zeros((4, 4), 'uint8'))\n"
        "print('numba' in sys.modules)"
    )
    for _ in range(2):
        printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.strip() == "False"


@pytest.mark.parametrize(
    "edited", ["lang/maths.py", "codegen/emit.py", "runtime/loops/recursive.py"]
)
def test_an_edit_anywhere_in_the_layer_changes_its_digest(edited, tmp_path):
    shutil.copytree(Path(streamfilt.__file__).parent, tmp_path / "streamfilt")
    script = "from streamfilt.simd.codegen import cache; print(cache.layer_digest().hex())"

    def digest():
        return subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)

    assert digest().strip() == cache.layer_digest().hex()
    with (tmp_path / "streamfilt" / "simd" / edited).open("a") as file:
        file.write("# edited\n")
    assert digest().strip() != cache.layer_digest().hex()
