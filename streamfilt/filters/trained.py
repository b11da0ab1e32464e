"""Filters whose weights `streamfilt train` learns."""

from collections.abc import Sequence

from streamfilt.filters.core.common import check_weights, weighted_sum
from streamfilt.filters.core.params import Numbers
from streamfilt.filters.core.stencil import stencil
from streamfilt.filters.core.window import Pixel, least
from streamfilt.filters.vector.ranking import KAPPA, scores
from streamfilt.simd.lang.lanes import Lanes, stage
from streamfilt.simd.lang.maths import total
from streamfilt.simd.lang.sorting import ranked_window

FAMILY = "Trained"

OSLMS_RANKS = (9, 1, 3, 5, 7)
"""After the centre, oslms's inputs are the means of this many middle ranks."""


@stencil(
    "oslms",
    FAMILY,
    "steady grain, or grain with impulses, after `streamfilt train oslms`",
    [
        Numbers(
            "weights",
            (0.4801, -0.6168, -0.0542, 0.3272, 0.3539, 0.5098),
            "of the centre, the mean, the median, and the means of the middle 3, 5 and 7 ranks",
            -100,
            100,
            (6,),
        )
    ],
    check=check_weights,
)
def oslms(centre: Lanes, weights: Sequence[Lanes]) -> Lanes:
    """Output a learned mix of the centre and five averages of its sorted window.

    The weights are used as given: unless they add up to 1, brightness and colour shift. The
    defaults were learned on the project's sample.

    Meher, "Development of Some Novel Nonlinear and Adaptive Digital Image Filters for Efficient
    Noise Suppression", eq. 4.3 and 4.4.
    """
    ranks = [stage(rank) for rank in ranked_window(centre, 3)]
    sums = [stage(total(ranks[4 - count // 2 : 5 + count // 2])) for count in OSLMS_RANKS]
    shares = [weight / count for weight, count in zip(weights, (1, *OSLMS_RANKS), strict=True)]
    return weighted_sum(shares, [centre, *sums])


@stencil(
    "swvf",
    FAMILY,
    "coloured impulses, after `streamfilt train swvf`",
    [
        Numbers(
            "weights",
            (0.34, 0.43, 0.52, 0.94, 1, 0.93, 0.52, 0.42, 0.34),
            "a weight for each place in raster order",
            0,
            100,
            (9,),
        ),
        KAPPA,
    ],
    vector=True,
    needs_rgb=True,
    check=check_weights,
)
def swvf(centre: Pixel, weights: Sequence[Lanes], kappa: float) -> Pixel:
    """Output the pixel with the least A^kappa * R^(1 - kappa), both summed with weights.

    This selection weighted vector filter is the weighted vector median (WVMF) at kappa=0, and the
    weighted vector directional filter (WVDF) at kappa=1. The default weights were learned on the
    project's sample.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 7.1 and 7.11.
    """
    return least(scores(centre, kappa, 2, weights), centre)
