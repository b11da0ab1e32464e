import os
import shutil
import subprocess
import sys
import time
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
    def generate(parts):
        raise LookupError("asked to compile")

    monkeypatch.setattr(cache, "layer_digest", lambda: b"edited")
    with pytest.raises(LookupError):
        native.load("tasks.work", generate=generate)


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


def test_only_entries_that_have_long_been_unused_are_removed(restart):
    name = uuid.uuid4().hex
    add(5, name)
    (used,) = cache.folder().iterdir()
    unused, recent, foreign = (cache.folder() / n for n in ("k" + "0" * 32, "k" + "1" * 32, "kept"))
    for path, days in ((used, 100), (unused, 100), (recent, 30), (foreign, 100)):
        path.touch()
        os.utime(path, (time.time() - days * 86400,) * 2)
    restart()
    cache._remove_unused.cache_clear()
    assert add(5, name) == (6, False)
    assert add(6, name) == (7, True)
    assert [path.exists() for path in (used, unused, recent, foreign)] == [True, False, True, True]


def test_the_key_covers_the_version_of_numba(monkeypatch):
    import numba

    assert numba.__version__ in cache._numba_version()
    monkeypatch.setattr(cache, "_numba_version", lambda: "numba-9.0")
    assert cache.layer_digest.__wrapped__() != cache.layer_digest()


def python(script, folder, **settings):
    settings = os.environ | {"STREAMFILT_CACHE_DIR": str(folder)} | settings
    return subprocess.check_output([sys.executable, "-c", script], text=True, env=settings).split()


FILTERING = """
import sys, numpy, streamfilt
noise = numpy.random.default_rng(0).integers(0, 256, (2, 40, 70), "uint8")
def filtered(names):
    chain = streamfilt.Chain(names)
    return sum(int(chain(picture).sum()) for picture in noise)
"""


@pytest.mark.parametrize("chain", ["svmf,fnp,pind,dind,fwrom", "auto"])
@pytest.mark.slow
def test_numba_compiles_the_loops_of_a_cold_start_and_is_not_imported_after(chain, tmp_path):
    watching = f"""{FILTERING}
from numba.core import event
with event.install_recorder("numba:run_pass") as passes:
    print(filtered({chain!r}), *{{seen.data["qualname"] for _, seen in passes.buffer}})
# Code of the user's own still links after ours.
import math, numba
assert numba.njit(lambda x: numpy.ones(3).sum() * math.sin(x))(0.0) == 0
"""
    cold, *compiled = python(watching, tmp_path)
    assert "frame_loop" in compiled
    # A formula that is new needs no numba either.
    warm = f"{FILTERING}print(filtered({chain!r}), filtered('median') > 0, 'numba' in sys.modules)"
    assert python(warm, tmp_path) == [cold, "True", "False"]


@pytest.mark.slow
def test_auto_compiles_without_a_second_process_and_whatever_numba_is_set_to(tmp_path):
    script = f"{FILTERING}sys.executable = '/nowhere/python'; print(filtered('auto'))"
    debugging = {"NUMBA_DISABLE_JIT": "1", "NUMBA_BOUNDSCHECK": "1"}
    expected = python(f"{FILTERING}print(filtered('auto'))", cache.folder())
    assert python(script, tmp_path, **debugging) == expected


@pytest.mark.slow
def test_the_second_process_delivers_every_loop(tmp_path):
    script = """
import sys
from streamfilt.filters.auto.denoiser import LATER_LOOPS
from streamfilt.simd.codegen.loop_code import compile_aside, loop_code
import os; os.cpu_count = lambda: 2
compile_aside(*LATER_LOOPS)
print(all(map(loop_code, LATER_LOOPS)), "numba" in sys.modules)
"""
    assert python(script, tmp_path) == ["True", "False"]


@pytest.mark.parametrize("edited", ["lang/maths.py", "codegen/emit.py", "loops/frame.py"])
def test_an_edit_anywhere_in_the_layer_changes_its_digest(edited, tmp_path):
    shutil.copytree(Path(streamfilt.__file__).parent, tmp_path / "streamfilt")
    script = "from streamfilt.simd.codegen import cache; print(cache.layer_digest().hex())"

    def digest():
        return subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)

    assert digest().strip() == cache.layer_digest().hex()
    with (tmp_path / "streamfilt" / "simd" / edited).open("a") as file:
        file.write("# edited\n")
    assert digest().strip() != cache.layer_digest().hex()


def test_an_edit_beside_a_filters_loop_changes_its_digest(tmp_path):
    shutil.copytree(Path(streamfilt.__file__).parent, tmp_path / "streamfilt")
    script = """
from streamfilt.filters.scalar.sodmf import _SWEEP
from streamfilt.simd.codegen.cache import loop_digest
print(loop_digest(_SWEEP).hex())"""
    before = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)
    with (tmp_path / "streamfilt/filters/scalar/sodmf.py").open("a") as file:
        file.write("# edited\n")
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path) != before
