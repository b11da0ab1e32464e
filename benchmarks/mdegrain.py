"""MVTools' MDegrain over seven frames, with and without BM3D after it, as a peer for quality.py.

    python benchmarks/mdegrain.py WIDTH HEIGHT THRESHOLD,SIGMA ... < IN.yuv > OUT.yuv

It writes the whole clip once for each setting. A sigma of 0 leaves BM3D out. It needs Python 3.12
or later, with the packages numpy, vapoursynth, vapoursynth-mvtools and vapoursynth-bm3d.
"""

import sys

import numpy as np
import vapoursynth

core = vapoursynth.core
core.num_threads = 1
width, height = map(int, sys.argv[1:3])
frames = np.frombuffer(sys.stdin.buffer.read(), np.uint8).reshape(-1, 6, width * height // 4)


def from_stdin(n, f):
    result = f.copy()
    for plane, samples in enumerate(np.split(frames[n], [4, 5])):
        np.asarray(result[plane]).flat = samples
    return result


empty = core.std.BlankClip(None, width, height, vapoursynth.YUV420P8, len(frames))
noisy = empty.std.ModifyFrame(empty, from_stdin)
pyramid = noisy.mv.Super(pel=2)
search = {"blksize": 16, "overlap": 8, "truemotion": False}
motion = [pyramid.mv.Analyse(isb=k % 2 == 0, delta=k // 2 + 1, **search) for k in range(6)]
for setting in sys.argv[3:]:
    threshold, sigma = map(float, setting.split(","))
    clean = noisy.mv.Degrain3(pyramid, *motion, thsad=round(threshold), thscd1=1200)
    planes = clean.std.SplitPlanes()  # BM3D refuses 4:2:0
    planes = [own.bm3d.Basic(sigma=sigma, profile="fast") if sigma else own for own in planes]
    for number in range(len(frames)):
        for own in planes:
            sys.stdout.buffer.write(np.asarray(own.get_frame(number)[0]).tobytes())
