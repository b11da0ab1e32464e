import numpy as np

from tests.filters.references import NUDGE, norm_of, reference, windows, winners

FLOATS = 3e-6
TIE_ORDER = [4, 0, 1, 2, 3, 5, 6, 7, 8]


def gaps(samples, norm=2):
    """Shape (9, 9, rows, columns)."""
    return norm_of(samples[:, None] - samples[None], norm)


def angle_between(a, b):
    turn = np.arctan2(norm_of(np.cross(a, b), 2), (a * b).sum(-1))
    return np.where(a.any(-1) == b.any(-1), turn, np.pi / 2)


def turns(samples):
    return angle_between(samples[:, None], samples[None])


def slack(scores, exact=False):
    return 0 if exact else NUDGE * abs(scores).min(0) + 1e-12


def is_whole(image, norm):
    """Whole-number distances leave no near-ties."""
    return norm != 2 or image.shape[2] == 1


def medians(image, norm):
    samples = windows(image)
    sums = gaps(samples, norm).sum(1)
    return samples, sums, distinct(winners(sums, samples, slack(sums, is_whole(image, norm))))


def distinct(pictures):
    return list({picture.tobytes(): picture for picture in pictures}.values())


def switched(own, limit, replacements, image):
    """The replacement where `own > limit`, and either where that is a close call."""
    return [
        np.where((own > limit * (1 + nudge))[..., None], replacement, image)
        for replacement in replacements
        for nudge in (-NUDGE, NUDGE)
    ]


def leaders(scores, count, exact=False):
    """Masks of the `count` least scores, with each place in turn winning its near-ties."""
    masks = []
    for favoured in [None] if exact else [None, *range(9)]:
        nudged = scores * np.where(np.arange(9) == favoured, 1 - NUDGE, 1)[:, None, None]
        rising = np.array(TIE_ORDER)[np.argsort(nudged[TIE_ORDER], 0, kind="stable")]
        masks.append(np.argsort(rising, 0) < count)
    return distinct(masks)


def average(weights, samples):
    return (weights[..., None] * samples).sum(0) / weights.sum(0)[..., None]


@reference("vmf", "norm=1", "norm=inf", vector=True)
def vmf(image, scale, norm, passes):
    return medians(image, norm)[2]


@reference("evmf", "norm=1", vector=True, within=FLOATS)
def evmf(image, scale, norm):
    samples, sums, options = medians(image, norm)
    mean = samples.mean(0)
    spread = norm_of(samples - mean, norm).sum(0)
    return [x for median in options for x in switched(sums.min(0), spread, [mean], median)]


@reference("atvmf", "alpha=2:norm=1", "alpha=9", vector=True, within=FLOATS)
def atvmf(image, scale, alpha, norm):
    samples, sums, _ = medians(image, norm)
    return [average(mask, samples) for mask in leaders(sums, alpha, is_whole(image, norm))]


@reference("clmmf", "gamma=0", "gamma=500:norm=inf", vector=True, within=FLOATS)
def clmmf(image, scale, gamma, norm):
    samples, _, options = medians(image, norm)
    rest = 1 / np.sqrt(9 * (9 + gamma))
    return [(1 - 8 * rest) * median + rest * (samples.sum(0) - median) for median in options]


@reference("cwvmf", "weight=1.7:norm=1", "weight=0", vector=True)
def cwvmf(image, scale, weight, norm):
    samples, weights = windows(image), np.where(np.arange(9) == 4, weight, 1)
    sums = np.tensordot(gaps(samples, norm), weights, (1, 0))
    return winners(sums, samples, slack(sums))


@reference("mcwvmf", "weight=0", "weight=0.9:norm=inf", vector=True)
def mcwvmf(image, scale, weight, norm):
    _, sums, options = medians(image, norm)
    return switched(weight * sums[4], sums.min(0), options, image)


@reference("tvmf", "threshold=0", "threshold=12.5:norm=1", vector=True)
def tvmf(image, scale, threshold, norm):
    return [
        np.where(norm_of(median - image, norm)[..., None] > threshold * scale.step, median, image)
        for median in medians(image, norm)[2]
    ]


@reference("rcvmf", "tau=1", "tau=3:norm=1", vector=True)
def rcvmf(image, scale, tau, norm):
    _, sums, options = medians(image, norm)
    limit = np.sort(sums, 0)[tau - 1]
    if is_whole(image, norm):
        return np.where((sums[4] > limit)[..., None], options[0], image)
    return switched(sums[4], limit, options, image)


def ranking(samples, kappa, norm, weights=(1,) * 9):
    by_angle, by_distance = (
        np.tensordot(pairs, weights, (1, 0)) for pairs in (turns(samples), gaps(samples, norm))
    )
    return by_angle**kappa * by_distance ** (1 - kappa)


def least_of(scores, samples):
    return distinct(winners(scores, samples, slack(scores)))


@reference("bvdf", vector=True)
def bvdf(image, scale, passes=1):
    return least_of(turns(windows(image)).sum(1), windows(image))


@reference("gvdf", "tau=4", "tau=3:magnitude=mean", vector=True, within=FLOATS)
def gvdf(image, scale, tau, magnitude, passes):
    samples = windows(image)
    masks = leaders(turns(samples).sum(1), tau)
    if magnitude == "mean":
        return [average(mask, samples) for mask in masks]
    lengths = [np.where(mask, (samples**2).sum(-1), np.inf) for mask in masks]
    return [winners(abs(x - np.sort(x, 0)[(tau - 1) // 2]), samples, 0)[0] for x in lengths]


@reference("ddf", "kappa=0", "kappa=0.3:norm=1", vector=True)
def ddf(image, scale, kappa, norm, passes):
    return least_of(ranking(windows(image), kappa, norm), windows(image))


@reference("swvf", "kappa=0", "2|1|2|1|3|1|2|0|2:kappa=1", vector=True)
def swvf(image, scale, weights, kappa):
    return least_of(ranking(windows(image), kappa, 2, weights), windows(image))


def stretched(hue, like):
    length = norm_of(hue, 2)[..., None]
    return np.where(length > 0, hue * norm_of(like, 2)[..., None] / np.maximum(length, 1), like)


@reference("hdf", "norm=1", vector=True, within=FLOATS)
def hdf(image, scale, norm, passes):
    options, hues = medians(image, norm)[2], bvdf(image, scale)
    return [stretched(hue, median).clip(0, scale.peak) for median in options for hue in hues]


@reference("ahdf", "norm=inf", vector=True, within=FLOATS)
def ahdf(image, scale, norm, passes):
    samples, _, options = medians(image, norm)
    results = []
    for hue in bvdf(image, scale):
        second = stretched(hue, samples.mean(0))
        for median in options:
            first = stretched(hue, median)
            own, other = (norm_of(samples - x, norm).sum(0) for x in (first, second))
            agree = (median == hue).all(-1, keepdims=True)
            results += [np.where(agree, median, x) for x in switched(other, own, [first], second)]
    return [result.clip(0, scale.peak) for result in results]


@reference("sddf", "variant=mean:theta=2:norm=1", "variant=deviation:kappa=0.25", vector=True)
def sddf(image, scale, theta, variant, kappa, norm):
    samples = windows(image)
    sums, mean = ranking(samples, kappa, norm), samples.mean(0)
    a, d = angle_between(samples, mean[None]), norm_of(samples - mean, norm)
    own, limit = {
        "median": (sums[4], sums.min(0) * (8 + theta) / 8),
        "mean": (sums[4], a.sum(0) ** kappa * d.sum(0) ** (1 - kappa) * (9 + theta) / 9),
        "deviation": (
            a[4] ** kappa * d[4] ** (1 - kappa),
            np.sqrt((a**2).mean(0) ** kappa * (d**2).mean(0) ** (1 - kappa)),
        ),
    }[variant]
    return switched(own, limit, least_of(sums, samples), image)


@reference("sbvdf", "variant=mean", "variant=deviation", vector=True)
def sbvdf(image, scale, theta, variant):
    return sddf(image, scale, theta, variant, 1, 2)


@reference("fvdf", "gamma=0", "gamma=20", vector=True, within=1e-5)
def fvdf(image, scale, gamma, passes):
    return average((1 + np.exp(turns(windows(image)).sum(1))) ** -gamma, windows(image))


@reference("annf", vector=True, within=1e-5)
def annf(image, scale, passes):
    sums = turns(windows(image)).sum(1)
    span = np.ptp(sums, axis=0)
    weights = np.where(span > 1e-12, (sums.max(0) - sums) / np.maximum(span, 1e-12), 1)
    return average(weights, windows(image))


@reference("anmf", "kernel=gaussian:c=0.2", "reference=median:norm=1", vector=True, within=FLOATS)
def anmf(image, scale, c, kernel, reference, norm, passes):
    samples = windows(image)
    h = c * np.maximum(gaps(samples, norm).sum(1), 1e-9)
    averaged = samples
    if reference == "median":
        # Beyond the border the medians are those of the mirrored picture.
        wide = np.pad(image, ((2, 2), (2, 2), (0, 0)), mode="reflect")
        averaged = windows(medians(wide, norm)[2][0])[:, 2:-2, 2:-2]
    u = norm_of(samples - averaged[4], norm) / h
    likeness = np.exp(-u) if kernel == "exponential" else np.exp(-(u**2) / 2)
    return average(likeness / h ** image.shape[2], averaged)


def leave_centre_out(pairs):
    others = ~np.eye(9, dtype=bool) & (np.arange(9) != 4)
    return (pairs * others[..., None, None]).sum(1)


SIMILARITIES = {
    "exponential": (lambda x, h: np.exp(-x / h), 150),
    "hyperbolic": (lambda x, h: 1 / (1 + x / h), 100),
    "power": (lambda x, h: 1 / (1 + x) ** h, 0.2),
    "arctangent": (lambda x, h: 1 - 2 / np.pi * np.arctan(x / h), 100),
    "logistic": (lambda x, h: 2 / (1 + np.exp(x / h)), 100),
    "rational": (lambda x, h: 1 / (1 + x**h), 0.3),
    "linear": (lambda x, h: np.where(x <= h, 1 - x / h, 0), 200),
    "gaussian": (lambda x, h: np.exp(-((x / h) ** 2)), 100),
}


@reference(
    "similarity",
    *(f"kernel={kernel}" for kernel in SIMILARITIES if kernel != "linear"),
    "h=60:norm=1",
    vector=True,
)
def similarity(image, scale, h, kernel, norm, passes):
    function, suitable = SIMILARITIES[kernel]
    likeness = function(gaps(windows(image), norm) / scale.step, h or suitable)
    return winners(-leave_centre_out(likeness), windows(image), NUDGE)


@reference(
    "parzen",
    "h=30:norm=2",
    "bandwidth=silverman",
    "bandwidth=nearest:c=3",
    "bandwidth=nearest:scope=window",
    vector=True,
)
def parzen(image, scale, h, bandwidth, scope, c, norm, passes):
    """With scope=picture, for a picture small enough to be examined whole."""
    samples = windows(image)
    d = gaps(samples, norm)
    if bandwidth == "fixed":
        h = h * scale.step
    else:
        if bandwidth == "silverman":
            spread, factor = norm_of(samples - samples.mean(0), norm), (c or 3) / 9**0.2
        else:
            spread = np.where(np.eye(9, dtype=bool)[..., None, None], np.inf, d).min(1)
            factor = (c or 4) / np.sqrt(image.shape[2])
        h = factor * np.sqrt((spread**2).mean(0 if scope == "window" else None))
    return winners(-leave_centre_out(np.exp(-(d**2) / (2 * h**2 + 1e-9))), samples, NUDGE)


@reference("anpf", "distance=20:neighbours=3:norm=1", "distance=442", vector=True)
def anpf(image, scale, distance, neighbours, norm, passes):
    """For the first frame of a picture small enough to be examined whole."""
    samples = windows(image)
    close = (norm_of(samples - image, 2) < distance * scale.step).sum(0) - 1
    sums = leave_centre_out(gaps(samples, norm))
    margins = sums[4] - sums.min(0)
    h = np.append(np.sort(margins, None)[::-1], 0)[(close < neighbours).sum()]
    if is_whole(image, norm):
        return np.where((margins > h)[..., None], winners(sums, samples, 0)[0], image)
    return switched(margins, h, least_of(sums, samples), image)
