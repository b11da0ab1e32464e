"""numba's code for each loop, cached so that a new formula needs no numba."""

import gc
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

from streamfilt.simd.codegen import cache as disk
from streamfilt.simd.codegen.link import standalone
from streamfilt.simd.codegen.target import host
from streamfilt.simd.layouts import Loop, as_loop

_compiling_aside: dict[Loop, "subprocess.Popen[bytes]"] = {}


def _name_for(loop: Loop) -> str:
    return disk.name_for(disk.loop_digest(loop), host())


@cache
def loop_code(wanted: str | Loop) -> bytes:
    loop = as_loop(wanted)
    name, child = _name_for(loop), _compiling_aside.pop(loop, None)
    while child and child.poll() is None and not disk.has(name):
        time.sleep(0.005)
    if (code := disk.read(name)) is None:
        from streamfilt.simd.loops.compiler import compiled

        disk.write(name, code := standalone(compiled(loop), host()))
    return code


@cache
def compile_aside(*loops: str) -> None:
    """Have a second process start on loops that will soon be needed, if the cache lacks them.

    It only saves time: whatever it does not deliver is compiled here.
    """
    missing = [loop for loop in loops if not disk.has(_name_for(as_loop(loop)))]
    # In a frozen or an embedded Python, the executable is some other program.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if not (missing and is_python and (os.cpu_count() or 1) > 1):
        return
    # The loops are optimised when they are linked, so numba need not.
    settings = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "NUMBA_OPT": "0"}
    command, quiet = [sys.executable, "-P", "-m", __name__, *missing], subprocess.DEVNULL
    with suppress(OSError):
        child = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=settings)
        _compiling_aside.update(dict.fromkeys(map(as_loop, missing), child))
        threading.Thread(target=child.wait, name="compiler", daemon=True).start()


if __name__ == "__main__":
    gc.disable()
    for wanted in sys.argv[1:]:
        loop_code(wanted)
