import numpy as np

from tests.filters.references import either_rounding, nearest, reference, windows


def ranks_of(image, size=3):
    return np.sort(windows(image, size), 0)


@reference("mean", "size=5", "size=7:passes=2")
def mean(image, scale, size, passes):
    for _ in range(passes):
        image = nearest(windows(image, size).mean(0))
    return image


@reference("median", "size=5:passes=3", "size=7")
def median(image, scale, size, passes):
    for _ in range(passes):
        image = np.median(windows(image, size), 0)
    return image


@reference("rank", "k=1", "k=7", "k=24:size=5")
def rank(image, scale, k, size):
    return ranks_of(image, size)[k - 1]


@reference("rom", "ranks=1", "ranks=9", "size=5:ranks=11", "size=7:ranks=21")
def rom(image, scale, size, ranks):
    trim = (size * size - ranks) // 2
    return nearest(ranks_of(image, size)[trim : size * size - trim].mean(0))


@reference("wrom", "w1", "-1|0|0|0|4.5|0|1|0|-0.25", "|".join(map(str, range(25))))
def wrom(image, scale, weights):
    ranks = ranks_of(image, {9: 3, 25: 5}[len(weights)])
    return either_rounding(np.average(ranks, 0, weights).clip(0, scale.peak), scale.peak)


@reference("wmedian", "1|1|1|1|2|1|1|1|1", "0.11|0.35|0.12|0.15|1|0.18|0|0.38|50")
def wmedian(image, scale, weights):
    samples, weights = windows(image), np.rint(np.array(weights) * 100)
    falling = np.argsort(-samples, 0)
    last = (weights[falling].cumsum(0) > weights.sum() / 2).argmax(0)
    return np.take_along_axis(np.take_along_axis(samples, falling, 0), last[None], 0)[0]


@reference("lum", "k=1", "k=5", "k=8:size=5")
def lum(image, scale, k, size):
    """As the centre-weighted median that it equals."""
    more = [image] * (size * size - 2 * k + 1)
    return np.median([*windows(image, size), *more], 0)


@reference("sdrom", "0|0|0|0", "3.5|9|255|11.2")
def sdrom(image, scale, thresholds):
    ranks = np.sort(np.delete(windows(image), 4, 0), 0)
    middle = ranks[3:5].mean(0)
    differences = np.where(image <= middle, ranks[:4] - image, image - ranks[:3:-1])
    damaged = (np.array(thresholds) * scale.step < differences.T).T.any(0)
    return np.where(damaged, nearest(middle), image)


@reference("sodmf")
def sodmf(image, scale):
    unit = image / scale.peak
    limit = (unit.mean() / 2.25 - np.exp(-25 * unit.var()) / 170) * scale.peak
    plane = image[..., 0]
    for threshold in (limit, limit / 0.7):
        plane = _sweep_rows(plane, threshold).T
    return plane[..., None]


def _sweep_rows(plane, threshold):
    rows = plane.tolist()
    ys, xs = (np.pad(np.arange(n), 1, mode="reflect").tolist() for n in plane.shape)
    for y, row in enumerate(rows):
        for x in range(len(row)):
            if abs(row[xs[x]] - 2 * row[x] + row[xs[x + 2]]) > threshold:
                row[x] = sorted(rows[j][i] for j in ys[y : y + 3] for i in xs[x : x + 3])[4]
    return np.array(rows)


@reference("oslms", "0.603|-0.159|0.3562|0|0.338|0.2613")
def oslms(image, scale, weights):
    ranks = ranks_of(image)
    inputs = [image, ranks.mean(0), ranks[4], *(ranks[k:-k].mean(0) for k in (3, 2, 1))]
    return either_rounding(np.tensordot(weights, inputs, 1).clip(0, scale.peak), scale.peak)
