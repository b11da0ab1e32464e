from itertools import product

import numpy as np

from tests.filters.references import norm_of, reference, windows
from tests.filters.references.vector import FLOATS, average, medians

MANY_PASSES = 2e-5


def neighbours_of(image):
    return np.delete(windows(image), 4, 0)


CONDUCTIVITIES = {
    "c1": lambda g, beta: np.exp(-((g / beta) ** 2) / 2),
    "c2": lambda g, beta: 1 / (1 + (g / beta) ** 2),
    "c3": lambda g, beta: np.where(g <= beta, (1 - (g / beta) ** 2) ** 2, 0),
    "c4": lambda g, beta: beta / np.maximum(g, beta),
}


@reference(
    "diffusion",
    "conductivity=c1:passes=4:cooling=0.7:beta=40",
    "conductivity=c3:passes=1:step=0.125:beta=60",
    "conductivity=c4:passes=2:bias=0.5",
    "conductivity=c1:passes=1:centre=false",
    "passes=2:centre=false:bias=0.2",
    vector=True,
    within=MANY_PASSES,
)
def diffusion(image, scale, beta, passes, conductivity, step, centre, bias, cooling):
    now = image
    for number in range(passes):
        others = neighbours_of(now)
        g = norm_of(others - now, 2)[..., None] / scale.step
        c = CONDUCTIVITIES[conductivity](g, beta * cooling**number)
        if centre:
            now = now + step * ((c * (others - now)).sum(0) + bias * (image - now))
        else:
            now = (((c + 1e-6) * others).sum(0) + bias * image) / ((c + 1e-6).sum(0) + bias)
    return now.clip(0, scale.peak)


@reference("fbdiffusion", "40:80:passes=1:conductivity=c1", vector=True, within=MANY_PASSES)
def fbdiffusion(image, scale, beta1, beta2, passes, conductivity, step, cooling):
    c = CONDUCTIVITIES[conductivity]
    for number in range(passes):
        gradients = neighbours_of(image) - image
        g = norm_of(gradients, 2)[..., None] / scale.step
        both = 2 * c(g, beta1 * cooling**number) - c(g, beta2 * cooling**number)
        image = image + step * (both * gradients).sum(0)
    return image.clip(0, scale.peak)


def along_paths(image, scale, beta, passes, growth, length, *, reach, credited):
    moves = [move for move in product((-1, 0, 1), repeat=2) if move != (0, 0)]
    walks = (np.cumsum([(0, 0), *steps], 0) for steps in product(moves, repeat=length))
    side = 2 * reach + 1
    paths = [(walk + reach) @ (side, 1) for walk in walks if abs(walk).max() <= reach]
    paths = [path for path in paths if len(set(path)) == len(path)]
    for number in range(passes):
        samples = windows(image, side)
        rate = beta * growth**number / (255 * scale.step)
        steps = (rate * norm_of(np.diff(samples[path], axis=0), 2) for path in paths)
        weights = np.array([np.exp(-np.minimum(x, 36 * np.log(2)).sum(0)) for x in steps])
        image = average(weights, samples[[path[credited] for path in paths]])
    return image


@reference("dpaf", "beta=5:length=1:passes=2", vector=True, within=MANY_PASSES)
def dpaf(image, scale, **values):
    return along_paths(image, scale, **values, reach=values["length"], credited=1)


@reference("dpal", "beta=0", vector=True, within=MANY_PASSES)
def dpal(image, scale, **values):
    return along_paths(image, scale, **values, reach=values["length"], credited=-1)


@reference("fdpa", "beta=5:passes=3", "beta=200:length=3", vector=True, within=MANY_PASSES)
def fdpa(image, scale, **values):
    return along_paths(image, scale, **values, reach=1, credited=-1)


def anchors(image, kind, norm):
    if kind == "frechet":
        return medians(image, norm)[2]
    return [image if kind == "centre" else np.median(windows(image), 0)]


def closeness(size, sigma):
    y, x = np.mgrid[:size, :size] - size // 2
    return np.exp(-(y**2 + x**2) / (2 * sigma**2)).reshape(-1, 1, 1)


@reference(
    "bilateral",
    "alpha=0.02:sigma=3:size=5",
    "reference=median:alpha=0.25",
    "reference=frechet:norm=inf",
    vector=True,
    within=FLOATS,
)
def bilateral(image, scale, alpha, sigma, size, reference, norm, passes):
    samples, rate = windows(image, size), alpha / scale.step
    return [
        average(closeness(size, sigma) * np.exp(-rate * norm_of(samples - anchor, 2)), samples)
        for anchor in anchors(image, reference, norm)
    ]


@reference(
    "mimo", "factors=3:reference=median", "gamma=0:alpha=0.1:norm=1", vector=True, within=FLOATS
)
def mimo(image, scale, alpha, sigma, gamma, factors, reference, norm):
    samples, rate, channels = windows(image), alpha / scale.step, np.arange(image.shape[2])
    results = []
    for anchor in anchors(image, reference, norm):
        whole = np.exp(-rate * norm_of(samples - anchor, 2)) if factors == 4 else 1
        matrices = np.exp(-rate * abs(anchor[..., :, None] - samples[..., None, :]))
        matrices *= np.exp(-gamma * abs(channels[:, None] - channels))
        matrices *= (closeness(3, sigma) * whole)[..., None, None]
        results.append((matrices * samples[..., None, :]).sum((0, -1)) / matrices.sum((0, -1)))
    return results
