"""Network layers and groups of columns against NumPy's whole numbers."""

import operator
from functools import partial

import numpy as np
import pytest

from streamfilt.simd.codegen import dense, native
from streamfilt.simd.codegen.plan import Policy
from streamfilt.simd.codegen.target import Target
from streamfilt.simd.lang.groups import folded, partner
from streamfilt.simd.lang.lanes import source
from streamfilt.simd.runtime import layers
from streamfilt.simd.runtime.kernel import Kernel
from streamfilt.simd.runtime.pool import run
from streamfilt.simd.runtime.strips import in_strips


def a_layer(activation, count, rng):
    """Its first layer's output is the grid that the second reads, so edges have been repeated."""
    grids, first_jobs = {}, []
    for zoom, shape in {-1: (3, 4), 0: (5, 7), 1: (9, 13)}.items():
        inputs, grids[zoom] = layers.new_grid(*shape, 8), layers.new_grid(*shape, 8)
        inputs[:] = rng.integers(-3000, 3000, inputs.shape)
        same, zero = 4096 * np.eye(8, dtype=np.int16), np.zeros(8, np.int32)
        first_jobs.append(layers.layer([grids[zoom]], [layers.Term(inputs)], same, zero, "linear"))
    terms = [
        layers.Term(grids[0], (-1, 1)),
        layers.Term(grids[0][..., 4:], (1, -1)),
        layers.Term(grids[1], (1, 1), (1, 1)),
        layers.Term(grids[-1], zoom=(-1, -1)),
    ]
    weights = rng.integers(-3000, 3000, (28, count)).astype(np.int16)
    bias, output = rng.integers(-(2**22), 2**22, count, np.int32), layers.new_grid(5, 7, count)
    run(first_jobs, [layers.layer([output], terms, weights, bias, activation)])

    def gathered(term):
        y, x = (
            (np.arange(length) * 2.0**zoom // 1 + offset).astype(int).clip(0, own - 1)
            for length, zoom, offset, own in zip(
                (5, 7), term.zoom, term.offset, term.grid.shape, strict=False
            )
        )
        return term.grid[np.ix_(y, x)].astype(np.int64)

    return output, np.dstack([gathered(term) for term in terms]) @ weights + bias


def check_layers():
    for activation, count, low, high in [
        ("relu", 32, 0, 32767),
        ("clip", 8, -1024, 1024),
        ("linear", 4, -32767, 32767),
    ]:
        output, sums = a_layer(activation, count, np.random.default_rng(count))
        assert np.array_equal(output, ((sums + 2048) >> 12).clip(low, high))
    output, sums = a_layer("sigmoid", 24, np.random.default_rng(0))
    assert np.abs(output - 32767 / (1 + np.exp(-sums / 2**22))).max() < 0.6


def test_layers():
    check_layers()


def test_layers_on_other_instruction_sets(other_cpu):
    check_layers()


@pytest.mark.parametrize(
    ("target", "instruction"),
    [
        (Target("aarch64-unknown-linux-gnu", "generic", "+neon"), "smlal2"),
        (Target("x86_64-unknown-linux-gnu", "haswell", "+avx2"), "vpmaddwd"),
        (Target("x86_64-unknown-linux-gnu", "znver4", "+avx512bw,+avx512vnni"), "vpdpwssd"),
    ],
)
def test_a_layer_uses_the_dot_products_of_each_cpu(target, instruction):
    from llvmlite import binding

    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    shape = dense.LayerShape((dense.TermShape(8, 16, 0),), 1, 32, "relu", 1, is_narrow=False)
    module = native.module_of("network.layer", partial(dense.layer_parts, shape), target, "layer")
    assert instruction in target.machine().emit_assembly(module)


@pytest.mark.parametrize("side", [4, 8])
def test_groups_of_columns(side):
    planes = np.random.default_rng(0).integers(0, 256, (side, 3, 13 * side), np.uint8)
    values = [source(str(k), 0, 255) for k in range(side)]
    sums, swapped = np.zeros((3, 13 * side), np.uint16), np.zeros((3, 13 * side), np.uint8)
    kernel = Kernel(folded(values, operator.add), partner(values[0], side // 2))
    run([kernel.bind([sums, swapped], {str(k): plane for k, plane in enumerate(planes)})])
    groups = planes.reshape(side, 3, 13, side)
    assert np.array_equal(sums.reshape(3, 13, side), groups.sum(3).transpose(1, 2, 0))
    assert np.array_equal(swapped.reshape(3, 13, side), np.roll(groups[0], side // 2, 2))


@pytest.mark.parametrize("rows", [1, 8, 37])
def test_jobs_in_strips_cover_every_row_in_order(rows, monkeypatch):
    monkeypatch.setattr("streamfilt.simd.runtime.pool._SMALLEST_SHARED", 0)
    a, b, c = np.zeros((3, rows, 50), np.uint8)
    kernel = Kernel((source("a", 0, 255) + 1).rounded(0, 255))
    run([in_strips([(kernel.bind([b], {"a": a}), 4), (kernel.bind([c], {"a": b}), 4)])], threads=3)
    assert (c == 2).all()


@pytest.mark.parametrize("policy", [Policy(streamed=(0,)), Policy(margined=("a",))])
def test_a_plane_that_does_not_suit_the_policy_is_refused(policy):
    a, b = np.zeros((2, 3, 50), np.uint8)
    with pytest.raises(ValueError, match=r"cache lines|margins"):
        Kernel(source("a", 0, 255).at(0, 1), policy=policy).bind([b], {"a": a})
