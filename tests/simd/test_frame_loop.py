import mmap
import sys
import threading
from ctypes import CDLL, c_void_p
from functools import partial

import numpy as np
import pytest

from streamfilt.simd.codegen import native
from streamfilt.simd.codegen.frame import frame_parts
from streamfilt.simd.codegen.plan import Plan, Policy
from streamfilt.simd.codegen.target import Target
from streamfilt.simd.lang.lanes import packed_source, parameter, source, stage
from streamfilt.simd.lang.maths import exp, mul_q15
from streamfilt.simd.lang.sparse import Exceptions, unstaged
from streamfilt.simd.runtime.job import Port, words
from streamfilt.simd.runtime.kernel import Kernel
from streamfilt.simd.runtime.pool import Schedule, run
from streamfilt.simd.runtime.routine import Routine


def three_stages():
    picture = source("a", 0, 255)
    first = stage(picture.at(-1, 2) + picture.at(2, -1) * 2)
    second = stage(first.at(1, 1) - first.at(-2, 0))
    return Kernel(second.at(0, -3) + second.at(3, 0) + first)


def three_stages_in_numpy(plane):
    def at(array, dy, dx):
        return np.roll(array, (-dy, -dx), (0, 1))

    picture = np.pad(plane.astype(int), 10, mode="reflect")
    first = at(picture, -1, 2) + at(picture, 2, -1) * 2
    second = at(first, 1, 1) - at(first, -2, 0)
    return (at(second, 0, -3) + at(second, 3, 0) + first)[10:-10, 10:-10]


@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (9, 63), (40, 64), (7, 2049), (90, 4200)])
@pytest.mark.parametrize("threads", [1, 3])
def test_stages_borders_tiles_and_bands(shape, threads):
    plane = np.random.default_rng(0).integers(0, 256, shape, np.uint8)[::-1]
    result = np.empty(shape, np.int16)
    run([three_stages().bind([result], {"a": plane})], threads=threads)
    assert (result == three_stages_in_numpy(plane)).all()


@pytest.mark.skipif(sys.platform == "win32", reason="needs mprotect")
@pytest.mark.parametrize("width", [1, 31, 64, 100])
def test_nothing_is_read_beyond_a_plane(width):
    page = mmap.PAGESIZE
    memory = np.frombuffer(mmap.mmap(-1, 3 * page), np.uint8)
    for fence in (0, 2 * page):
        assert CDLL(None).mprotect(c_void_p(memory.ctypes.data + fence), page, 0) == 0
    for start in (page, 2 * page - 5 * width):
        plane = memory[start : start + 5 * width].reshape(5, width)
        plane[:] = 7
        for kernel, expected in ((three_stages(), 21), (Kernel(source("a", 0, 255) - 1), 6)):
            for view in (plane, plane[::-1]):
                result = np.empty(plane.shape, np.int16)
                run([kernel.bind([result], {"a": view})])
                assert (result == expected).all()


def test_packed_pixels_and_sampled_rows():
    image = np.random.default_rng(0).integers(0, 256, (20, 45, 3), np.uint8)
    red, green, blue = packed_source("image", 0, 255, 3)
    result = np.empty((3, 45, 3), np.uint8)
    run([Kernel([blue.at(1, 0), green, red]).bind([result], {"image": image}, every=7)])
    assert (result == np.dstack([image[1::7, :, 2], image[::7, :, 1], image[::7, :, 0]])).all()


def test_a_schedule_takes_new_planes_and_parameters():
    port, result = Port((2, 3), np.uint8), np.empty((2, 3), np.float32)
    job = Kernel(source("a", 0, 255) * parameter("gain")).bind([result], {"a": port})
    schedule = Schedule([job])
    with pytest.raises(ValueError, match="no plane connected"):
        schedule.run()
    for value, gain in ((3, 2.0), (5, 0.5)):
        port.connect(np.full((2, 3), value, np.uint8))
        job.set(gain=gain)
        schedule.run()
        assert (result == value * gain).all()


@pytest.mark.parametrize(
    "plane",
    [np.zeros((2, 4), np.uint8), np.zeros((2, 3), np.uint16), np.zeros((2, 6), np.uint8)[:, ::2]],
)
def test_a_wrong_plane_never_reaches_compiled_code(plane):
    with pytest.raises(ValueError, match=r"expected|adjacent"):
        Kernel(source("a", 0, 255)).bind([np.empty((2, 3), np.uint8)], {"a": plane})


def test_many_callers_share_the_pool_and_phases_keep_their_order():
    kernel, results = Kernel((source("a", 0, 255).at(1, 0) + 1).rounded(0, 255)), []

    def count_to_200():
        a, b = np.zeros((2, 300, 700), np.uint8)
        schedule = Schedule([kernel.bind([b], {"a": a})], [kernel.bind([a], {"a": b})])
        for _ in range(100):
            schedule.run(threads=3)
        results.append(np.unique(a).tolist())

    callers = [threading.Thread(target=count_to_200) for _ in range(3)]
    for caller in callers:
        caller.start()
    for caller in callers:
        caller.join()
    assert results == [[200]] * 3


@pytest.mark.parametrize(
    "target",
    [
        Target("x86_64-unknown-linux-gnu", "skylake-avx512", "+avx2,+ssse3,+avx512bw"),
        Target("aarch64-unknown-linux-gnu", "generic", "+neon"),
    ],
)
def test_code_is_generated_for_other_processors(target):
    from llvmlite import binding

    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    picture = source("a", 0, 255)
    value = exp(-stage(mul_q15(picture * 64, picture.at(1, 1) * 100)).at(0, 1).as_float())
    plan = Plan([(value.rounded(0, 255),)], target, Policy())
    module = native.module_of("frame.frame_loop", partial(frame_parts, plan), target, "the_loop")
    code = target.machine().emit_object(module)
    assert code.startswith(b"\x7fELF") and b"the_loop" in code


def test_a_port_finds_the_address_of_any_view():
    whole = np.zeros((9, 70), np.uint16)
    for view in (whole, whole[::-2, 3:], np.frombuffer(bytes(8), np.uint8).reshape(2, 4)):
        port, fields = Port(view.shape, view.dtype), words([0] * 4)
        port.attach(fields, 0)
        port.connect(view)
        assert fields[:] == [view.ctypes.data, view.strides[0], *view.shape]


def test_a_misspelt_parameter_is_an_error():
    plane, result = np.ones((2, 4, 4), np.uint8)
    kernel = Kernel((source("a", 0, 255) * parameter("gain")).rounded(0, 255))
    with pytest.raises(TypeError, match="no parameter 'gian': it has gain"):
        kernel.bind([result], {"a": plane}).set(gian=2)
    with pytest.raises(TypeError, match="extend lacks, or does not take: bytes, sample_bytes"):
        Routine("planes.extend").bind(plane=plane, bytes=1, reach=8)


def test_a_broken_promise_is_found_when_asked_for(monkeypatch):
    monkeypatch.setenv("STREAMFILT_CHECK_WITHIN", "1")
    plane, result = np.full((2, 5, 70), 100, np.uint8)
    narrowed = stage((source("a", 0, 255) + 100).within(100, 255))
    job = Kernel(narrowed.at(0, -1)).bind([result], {"a": plane})
    run([job])
    plane[3, 66] = 200
    with pytest.raises(AssertionError, match=r"within\(100, 255\)"):
        run([job])


@pytest.mark.parametrize("shape", [(1, 1), (3, 63), (5, 64), (40, 2100)])
def test_totals_count_each_pixel_once(shape, monkeypatch):
    monkeypatch.setattr("streamfilt.simd.runtime.pool._SMALLEST_SHARED", 0)
    plane, picture = np.random.default_rng(0).integers(0, 256, shape, np.uint8), source("a", 0, 255)
    job = Kernel(totals=[picture < 100, stage(picture - 200) * 30000]).bind([], {"a": plane})
    for _ in range(2):
        run([job], threads=3)
        assert job.take_totals() == [(plane < 100).sum(), (plane.astype(int) - 200).sum() * 30000]


@pytest.mark.parametrize("width", [1, 31, 64, 200])
@pytest.mark.parametrize("limit", [0, 5, 256])
def test_exceptions_replace_just_their_pixels(width, limit):
    plane = np.random.default_rng(0).integers(0, 256, (9, width), np.uint8)
    picture, result = source("a", 0, 255), np.zeros(plane.shape, np.uint16)
    instead = unstaged([stage(picture.at(-1, 2) * 3).at(0, 1) + picture.at(1, -3)])
    kernel = Kernel(picture * 4, exceptions=Exceptions(picture < limit, instead))
    run([kernel.bind([result], {"a": plane})])
    wide = np.pad(plane.astype(int), 3, mode="reflect")
    expected = 3 * wide[2:-4, 6:] + wide[4:-2, :-6]
    assert np.array_equal(result, np.where(plane < limit, expected, plane.astype(int) * 4))
