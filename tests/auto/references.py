"""The warp, the features, the blend and the shrinkage in plain NumPy, in floats and 8-bit steps.

Planes are padded by whole mirrored cells first, and shifted round their ends.
"""

import numpy as np

PAD = 16  # cells


def mirrored(plane):
    rows, columns = plane.shape
    cells = np.pad(plane.reshape(rows // 2, 2, -1, 2), [(PAD, PAD), (0, 0)] * 2, "reflect")
    return cells.reshape(rows + 4 * PAD, columns + 4 * PAD)


def spread(blocks, side, cells):
    """A value of each block, for each padded cell."""
    y, x = (np.arange(-PAD, length + PAD) // side for length in cells)
    return blocks[np.ix_(y.clip(0, blocks.shape[0] - 1), x.clip(0, blocks.shape[1] - 1))]


def at(plane, dy, dx):
    return np.roll(plane, (-dy, -dx), (0, 1))


def binomial(plane):
    weights = {-1: 0.25, 0: 0.5, 1: 0.25}
    return sum(weights[y] * weights[x] * at(plane, y, x) for y in weights for x in weights)


def means(plane):
    return plane.reshape(len(plane) // 2, 2, -1, 2).mean((1, 3))


def doubled(cells):
    return cells.repeat(2, 0).repeat(2, 1)


def warp(plane, vectors, side, weights):
    """`vectors` are (x, y) in samples, and `weights(fraction)` those of the samples round one."""
    result, rows, columns = np.zeros(plane.shape), *plane.shape
    for y, x in np.ndindex(plane.shape):
        vx, vy = vectors[y // side[0], x // side[1]]
        down, across = weights(vy % 1), weights(vx % 1)
        taps = np.arange(len(down)) - (len(down) - 1) // 2
        ys = (y + int(vy // 1) + taps).clip(0, rows - 1)
        xs = (x + int(vx // 1) + taps).clip(0, columns - 1)
        result[y, x] = down @ plane[np.ix_(ys, xs)] @ across
    return result


def blend(new, old, variance, controls, effort):
    change = new - old
    middle = means(change)
    area = (binomial(means(abs(change))) - controls["area_threshold"]).clip(0, 32)
    point = (abs(middle) - controls["point_threshold"]).clip(0, 32)
    rise = np.minimum(area * controls["area_slope"] + point * controls["point_slope"], 1)

    def kept(scale, rise):
        fresh = binomial(controls[f"fresh_{scale}"])
        return 63 / 64 * (1 - controls["kalman"] * variance) * (1 - rise) * (1 - fresh)

    fine, medium = kept("fine", rise), kept("middle", rise)
    coarse = medium if effort == "fast" else kept("coarse", rise * controls["coarse_response"])
    low = binomial(middle)
    removed = doubled(fine) * (change - doubled(middle))
    removed += doubled(medium * (middle - low) + coarse * low)
    past = (fine + medium) / 2
    left = past**2 * variance + (1 - past) ** 2
    return (new - removed).clip(0, 256), left if effort == "normal" else variance


# For each corner of a block, its sign in the change down, across and diagonally.
SIGNS = {(0, 0): (1, 1, 1), (0, 1): (1, -1, -1), (1, 0): (-1, 1, -1), (1, 1): (-1, -1, 1)}


def shrink(estimate, variance, controls, effort):
    is_lean = effort != "normal"
    error_std = 1 - 0.75 * (1 - variance) ** 2

    def noise_of(sets, level):
        """Each set maps a corner to its samples. So does the result, to its noise."""
        bands = np.array([[sum(SIGNS[c][k] * s[c] for c in s) / 2 for k in range(3)] for s in sets])
        sizes = [abs(bands[:, :2]).mean((0, 1))] * 3 if is_lean else abs(bands).mean(0)
        ceilings = [controls[f"{name}{level}"] for name in ("down", "across", "diagonal")]
        room = np.array(ceilings) * error_std - [binomial(size) for size in sizes]
        limits = controls[f"slope{level}"] * room.clip(0)
        removed = (bands * controls[f"share{level}"]).clip(-limits, limits)
        coarser = [0] * len(sets)
        if level < (1 if effort == "fast" else 2):
            step = 1 << level
            means = [sum(s.values()) / 4 for s in sets]
            means = [np.mean(means, 0)] * len(sets) if level else means
            blocks = [{c: at(mean, *np.multiply(c, step)) for c in SIGNS} for mean in means]
            coarser = [
                sum(at(noise[c], *np.multiply(c, -step)) for c in SIGNS) / 4
                for noise in noise_of(blocks, level + 1)
            ]
        return [
            {c: mean + np.tensordot(SIGNS[c], own, 1) / 2 for c in SIGNS}
            for mean, own in zip(coarser, removed, strict=True)
        ]

    shifts = [0] if is_lean else [0, 1]
    sets = [{(y, x): at(estimate, k, k)[y::2, x::2] for y, x in SIGNS} for k in shifts]
    result = estimate.copy()
    for shift, corners in zip(shifts, noise_of(sets, 0), strict=True):
        noise = np.zeros(estimate.shape)
        for (y, x), part in corners.items():
            noise[y::2, x::2] = part
        result -= at(noise, -shift, -shift) / len(shifts)
    return result.clip(0, 256)


def band_features(plane):
    """Of blocks of 8x8: the three finest bands, the three next, and the mean."""
    energies = []
    for side in (4, 2):
        corners = {(y, x): plane[y::2, x::2] for y, x in SIGNS}
        for k in range(3):
            band = abs(sum(SIGNS[c][k] * corners[c] for c in SIGNS) / 2)
            energies.append(band.reshape(len(band) // side, side, -1, side).mean((1, 3)))
        plane = means(plane)
    return (np.log2(np.array([*energies, abs(means(plane))]) + 1 / 8) - 1) / 2
