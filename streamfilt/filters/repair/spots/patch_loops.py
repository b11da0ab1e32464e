"""The loops round the network: listing suspect cells, gathering its inputs and blending fills."""

import numpy as np

from streamfilt.filters.repair.spots.design import PATCH_SCALE_BITS, PLACE_BITS, PLACE_MASK, WINDOW
from streamfilt.simd.loops.tools import Record, carray, pointer, row, samples

_ONES, _TOPS, _EVEN = 0x0101010101010101, ~0x7F7F7F7F7F7F7F7F, 0x00FF00FF00FF00FF


def suspects(job: Record, first_row: int, end_row: int, scratch: int) -> None:
    """List the cells whose score is above `floor` plus their block's bar. Scores stop at 127.

    An entry holds the excess, the row and the column. The list starts with its length.
    """
    scores, bars, count = job.scores, job.bars, 0
    found = carray(pointer(job.found.address), job.found.width, np.int32)
    for y in range(scores.height):
        eights = carray(pointer(row(scores, y)), (scores.width + 7) >> 3, np.int64)
        bar_row = samples(bars, min(y >> job.shift, bars.height - 1), np.uint8)
        for k in range(len(eights)):
            bar = min(int(job.floor) + bar_row[min(8 * k >> job.shift, bars.width - 1)], 127)
            if (eights[k] + (127 - bar) * _ONES) & _TOPS:
                for x in range(8 * k, min(8 * k + 8, scores.width)):
                    excess = (eights[k] >> 8 * (x & 7) & 255) - bar
                    found[count + 1] = (excess << PLACE_BITS | y) << PLACE_BITS | x
                    count += excess > 0
    found[0] = count


def patches(job: Record, first_row: int, end_row: int, scratch: int) -> None:
    """Each place's windows, as rows of 8 bytes: a row's even bytes, then its odd ones."""
    windows = carray(pointer(job.windows.address), job.windows.height, WINDOW)
    for y in range(first_row, end_row):
        places = samples(job.places, y, np.int32)
        words, k = carray(pointer(row(job.inputs, y)), job.inputs.stride >> 3, np.int64), 0
        for n in range(len(places)):
            top, left = 2 * (places[n] >> PLACE_BITS & PLACE_MASK), 2 * (places[n] & PLACE_MASK)
            for w in range(len(windows)):
                window = windows[w]
                at = window.address + (top >> window.level) * window.stride
                at += (left >> window.level) * window.size
                for _ in range(window.rows):
                    eight = carray(pointer(at), 1, np.int64)[0]
                    words[k] = (eight & _EVEN) << PATCH_SCALE_BITS
                    words[k + 1] = (eight >> 8 & _EVEN) << PATCH_SCALE_BITS
                    at, k = at + window.stride, k + 2


def blend(job: Record, first_row: int, end_row: int, scratch: int) -> None:
    """A cell's gates and its chance, and if that is above `least`, what would fill each sample.

    A row of `recipes` names the outputs that hold a sample's gate, its offset and its first weight,
    then the number of inputs to be weighed, and those inputs.
    """
    recipes = carray(
        pointer(job.recipes.address), (job.recipes.height, job.recipes.width), np.int16
    )
    columns, count = job.inputs.width, job.recipes.height
    for y in range(first_row, end_row):
        inputs = carray(pointer(row(job.inputs, y)), (columns, job.input_count), np.int16)
        outputs = carray(pointer(row(job.outputs, y)), (columns, job.output_count), np.int16)
        results = carray(pointer(row(job.results, y)), (columns, 2 * count + 1), np.int16)
        for x in range(columns):
            widest = 0
            for s in range(count):
                results[x, s] = gate = outputs[x, recipes[s, 0]]
                widest = max(widest, gate)
            chance = outputs[x, job.output_count - 1] if job.has_chance else widest
            results[x, 2 * count] = chance
            for s in range(count * (chance > job.least)):
                weights, total = 0, 0
                for k in range(recipes[s, 3]):
                    weight = outputs[x, recipes[s, 2] + k] + 1
                    weights += weight
                    total += weight * inputs[x, recipes[s, 4 + k]]
                offset = (outputs[x, recipes[s, 1]] - 16384) >> 3 if recipes[s, 1] >= 0 else 0
                results[x, count + s] = total // weights + offset
