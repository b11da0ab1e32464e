"""Random formulas against the same arithmetic in NumPy's 64-bit integers."""

import numpy as np
import pytest

from streamfilt.simd.lang import maths
from streamfilt.simd.lang.lanes import (
    bits_for,
    float_source,
    maximum,
    minimum,
    parameter,
    source,
    stage,
    where,
    where_rarely,
)
from streamfilt.simd.lang.sorting import middle_of_window, ranked, ranked_window, window_ranks
from streamfilt.simd.runtime.kernel import Kernel
from streamfilt.simd.runtime.pool import run

SHAPE = (5, 77)


def dtype_of(low, high):
    return np.dtype(f"{'i' if low < 0 else 'u'}{bits_for(low, high) // 8}")


def evaluate(value, planes, **parameters):
    dtype = np.float32 if value.kind == "float" else dtype_of(value.low, value.high)
    result = np.empty(next(iter(planes.values())).shape, dtype)
    run([Kernel(value).bind([result], planes, parameters)])
    return result


def samples(rng, low, high):
    """With both ends of the interval well represented."""
    wild = rng.integers(low, high, SHAPE, endpoint=True)
    return np.choose(rng.integers(0, 4, SHAPE), [low, high, wild, wild])


def naturals(function):
    return lambda a, b: function(abs(a), abs(b))


OPERATIONS = [
    (lambda a, b: a + b, np.add),
    (lambda a, b: a - b, np.subtract),
    (lambda a, b: a * b, np.multiply),
    (minimum, np.minimum),
    (maximum, np.maximum),
    (maths.difference, lambda a, b: abs(a - b)),
    (lambda a, b: where(a <= b, b, a * 3), lambda a, b: np.where(a <= b, b, a * 3)),
    (lambda a, b: where_rarely(a == b, a + 1, b), lambda a, b: np.where(a == b, a + 1, b)),
    (lambda a, b: (a >> 3) - 7, lambda a, b: (a >> 3) - 7),
    (lambda a, b: abs(a) // 11 + (a > b), lambda a, b: abs(a) // 11 + (a > b)),
    (lambda a, b: stage(a).clip(-5, 200), lambda a, b: a.clip(-5, 200)),
    (naturals(maths.average), naturals(lambda a, b: (a + b + 1) >> 1)),
    (naturals(maths.sub_sat), naturals(lambda a, b: np.maximum(a - b, 0))),
    (naturals(lambda a, b: (a & b) | 4), naturals(lambda a, b: (a & b) | 4)),
]


@pytest.mark.parametrize("seed", range(40))
def test_whole_numbers_never_overflow(seed):
    rng = np.random.default_rng(seed)
    intervals = {"a": (0, 255), "b": (0, 1023), "c": (0, 65535), "d": (-128, 127), "e": (0, 255)}
    arrays = {name: samples(rng, *interval) for name, interval in intervals.items()}
    pool = [(source(name, *intervals[name]), arrays[name]) for name in intervals]
    for _ in range(10):
        traced, plain = OPERATIONS[rng.integers(len(OPERATIONS))]
        (a, x), (b, y) = pool[-1], pool[rng.integers(len(pool))]
        if max(-a.low, a.high, -b.low, b.high) < 2**30:
            pool.append((traced(a, b), plain(x, y)))
    planes = {name: arrays[name].astype(dtype_of(*intervals[name])) for name in intervals}
    np.testing.assert_array_equal(evaluate(pool[-1][0], planes), pool[-1][1])


def test_fixed_point_products(other_cpu):
    rng = np.random.default_rng(0)
    x, y = (samples(rng, -32767, 32767) for _ in range(2))
    a, b = (source(name, -32767, 32767) for name in "ab")
    planes = {"a": x.astype(np.int16), "b": y.astype(np.int16)}
    assert (evaluate(maths.mul_q15(a, b), planes) == (x * y + 16384) >> 15).all()
    assert (evaluate(maths.high_product(a, b), planes) == (x * y) >> 16).all()


@pytest.mark.parametrize("count", [3, 4, 8, 11, 13])
def test_staged_total_of_bytes(count):
    rng = np.random.default_rng(count)
    planes = {str(k): samples(rng, 0, 255).astype(np.uint8) for k in range(count)}
    result = evaluate(maths.staged_total([source(name, 0, 255) for name in planes]), planes)
    assert (result == np.sum(list(planes.values()), axis=0)).all()


def test_exp_and_rounding():
    x = np.linspace(-60, 20, 4000, dtype=np.float32).reshape(4, -1)
    value = float_source("x")
    np.testing.assert_allclose(evaluate(maths.exp(value), {"x": x}), np.exp(x), rtol=1e-5)
    assert (evaluate(value.nearest(), {"x": x}) == np.rint(x)).all()
    edges = np.array([[-9, -2.5, -0.4, 0.5, 1.49, 300, np.nan]], np.float32)
    assert evaluate(value.rounded(-3, 255), {"x": edges}).tolist() == [[-3, -2, 0, 1, 1, 255, -3]]


@pytest.mark.parametrize("count", range(1, 13))
def test_networks_sort_every_pattern_of_zeros_and_ones(count):
    bits = (np.arange(1 << count)[None] >> np.arange(count)[:, None] & 1).astype(np.uint8)
    planes = {str(k): bits[k : k + 1] for k in range(count)}
    result = np.empty((count, 1, 1 << count), np.uint8)
    run([Kernel(*ranked([source(name, 0, 1) for name in planes])).bind(list(result), planes)])
    assert (result[:, 0] == np.sort(bits, axis=0)).all()


@pytest.mark.parametrize("size", [3, 5])
def test_ranks_of_a_window(size):
    plane = np.random.default_rng(size).integers(0, 256, (30, 90), np.uint8)
    wide = np.pad(plane, size // 2, mode="reflect")
    windows = np.lib.stride_tricks.sliding_window_view(wide, (size, size))
    expected = np.sort(windows.reshape(*plane.shape, -1))
    picture, planes = source("a", 0, 255), {"a": plane}
    result = np.empty((size * size, *plane.shape), np.uint8)
    run([Kernel(*ranked_window(picture, size)).bind(list(result), planes)])
    assert (np.moveaxis(result, 0, -1) == expected).all()
    assert (evaluate(window_ranks(picture, size, 7, 9)[1], planes) == expected[..., 8]).all()
    for trim in (2, size + 1):
        middle = maths.total(middle_of_window(picture, size, trim))
        assert (evaluate(middle, planes) == expected[..., trim:-trim].sum(-1)).all()


def test_a_python_branch_on_lanes_is_explained():
    with pytest.raises(TypeError, match="use where"):
        max(source("a", 0, 255), parameter("b"))
