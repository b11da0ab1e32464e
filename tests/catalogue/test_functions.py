import numpy as np
import pytest

from streamfilt.simd.lang import functions
from streamfilt.simd.lang.lanes import float_source
from streamfilt.simd.runtime.kernel import Kernel
from streamfilt.simd.runtime.pool import run


@pytest.mark.parametrize(
    ("ours", "exact", "low", "high", "error"),
    [
        (functions.log2, np.log2, 1e-30, 1e30, 1e-6),
        (lambda x: functions.power(x, 0.3), lambda x: x**0.3, 1e-9, 1e6, 1e-5),
        (functions.angle_of_chord, lambda x: 2 * np.arcsin(np.sqrt(x) / 2), 1e-14, 2, 1e-6),
        (functions.arctan, np.arctan, 1e-6, 1e6, 1e-6),
    ],
)
def test_relative_error(ours, exact, low, high, error):
    values = np.geomspace(low, high, 5000, dtype=np.float32)[None]
    result = np.empty_like(values)
    run([Kernel(ours(float_source("x"))).bind([result], {"x": values})])
    np.testing.assert_allclose(result, exact(values.astype(float)), rtol=error)
