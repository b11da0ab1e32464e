import numpy as np

from tests.filters.references import (
    NUDGE,
    either_rounding,
    nearest,
    norm_of,
    reference,
    windows,
    winners,
)


@reference("copy")
def copy(image, scale):
    return image


@reference(
    "svmf",
    *(f"variant={v}:norm={n}" for v in ("median", "mean", "deviation") for n in (1, "inf")),
    "variant=mean:theta=2",
    "variant=deviation",
    "theta=0",
    "theta=2.5:norm=1",
    vector=True,
)
def svmf(image, scale, theta, variant, norm):
    samples = windows(image)
    sums = norm_of(samples[:, None] - samples[None], norm).sum(1)
    from_mean = norm_of(9 * samples - samples.sum(0), norm)
    own, limit = {
        "median": (8 * sums[4], sums.min(0) * (8 + theta)),
        "mean": (81 * sums[4], from_mean.sum(0) * (9 + theta)),
        "deviation": (9 * from_mean[4] ** 2, (from_mean**2).sum(0)),
    }[variant]
    whole = norm != 2 or image.shape[2] == 1
    nudges = [0] if whole and variant == "median" else [-NUDGE, NUDGE]
    return [
        np.where((own >= limit * (1 + nudge))[..., None], median, image)
        for median in winners(sums, samples, 0 if whole else NUDGE * sums.min(0))
        for nudge in nudges
    ]


@reference(
    "fnp",
    "h=20:norm=1",
    "norm=inf:kernel=laplacian",
    "kernel=epanechnikov:h=90",
    "kernel=triangle:h=120",
    "adaptive=true",
    "adaptive=true:kernel=triangle:c=5:norm=1",
    vector=True,
)
def fnp(image, scale, h, kernel, norm, adaptive, c):
    samples, h = windows(image), h * scale.step
    if adaptive:
        variance = (norm_of(samples - samples.mean(0), norm) ** 2).mean(0)
        h = c * np.sqrt(np.maximum(variance, 1e-3)) * 9 ** (-1 / (image.shape[2] + 4))
    u = norm_of(samples[:, None] - samples[None], norm) / h
    likeness = {
        "gaussian": lambda: np.exp(-(u**2) / 2),
        "epanechnikov": lambda: np.maximum(1 - u**2, 0),
        "laplacian": lambda: np.exp(-u),
        "triangle": lambda: np.maximum(1 - u, 0),
    }[kernel]()
    y, x = np.divmod(np.arange(9), 3)
    touching = np.maximum(abs(y[:, None] - y), abs(x[:, None] - x)) == 1
    return winners(-(likeness * touching[..., None, None]).sum(1), samples, NUDGE)


@reference("pind")
def pind(image, scale):
    extreme = (image <= scale.black) | (image >= scale.white)
    return np.where(extreme, np.median(windows(image), 0), image)


@reference("dind", "mixed=true", "threshold=10", "threshold=0", "threshold=7.3:mixed=true")
def dind(image, scale, threshold, mixed):
    ranks = np.sort(windows(image, 5), 0)
    wide, narrow = ranks[7:18].mean(0), ranks[11:14].mean(0)
    expected = (wide + 2 * narrow) / 3 if mixed else wide
    damaged = abs(image - expected) >= threshold * scale.step - 1e-9
    return np.where(damaged, nearest(narrow), nearest(expected) if mixed else image)


@reference(
    "fwrom",
    *(
        f"membership={membership}:size={size}:ranks={ranks}"
        for membership in ("triangular", "gaussian")
        for size, ranks in ((3, 3), (3, 5), (5, 11), (5, 13))
    ),
)
def fwrom(image, scale, membership, size, ranks):
    ranks = {3: 5, 5: 11}[size] if ranks == "auto" else ranks
    trim = (size * size - ranks) // 2 - 1
    used = np.sort(windows(image, size), 0)[trim:-trim]
    low, middle, high = used[0], used[1:-1], used[-1]
    if membership == "triangular":
        weights = np.minimum(middle - low, high - middle)
    else:
        weights = np.exp(-((middle - (low + high) / 2) ** 2) / np.maximum(used.var(0), 1e-9))
    total = weights.sum(0)
    average = (weights * middle).sum(0) / np.where(total > 0, total, 1)
    result = np.where(total > 0, average, middle[ranks // 2])
    exact = membership == "triangular" and scale.peak == 255
    return nearest(result) if exact else either_rounding(result, scale.peak)
