"""Real encoders at random settings. AV1 and Theora are left out, to show what carries over."""

from fractions import Fraction

import av
import numpy as np

from training.cameras import Video
from training.chance import Chance

_SHARES = {
    "libx264": 0.42,
    "libx265": 0.09,
    "libvpx-vp9": 0.07,
    "mjpeg": 0.16,
    "mpeg2video": 0.1,
    "mpeg4": 0.11,
    "wmv2": 0.03,
    "flv": 0.02,
}
_DECODERS = {"libx264": "h264", "libx265": "hevc", "libvpx-vp9": "vp9"}


def _options(codec: str, chance: Chance, fine: bool) -> dict[str, object]:
    options: dict[str, object] = {"g": int(chance.between(8, 90)), "threads": 1}
    if codec == "libx264":
        options["preset"] = chance.pick(["ultrafast", "superfast", "veryfast", "fast", "medium"])
        options["crf" if chance.happens(0.8) else "qp"] = chance.whole(15, 31)
        options["bf"] = chance.pick([0, 0, 2, 3])
        if chance.happens(0.5):
            options["tune"] = chance.pick(["psnr", "zerolatency", "film"])
    elif codec == "libx265":
        options |= {"preset": chance.pick(["ultrafast", "veryfast"]), "crf": chance.whole(14, 30)}
        options["x265-params"] = (
            f"log-level=0:pools=none:frame-threads=1:bframes={chance.whole(0, 3)}"
        )
    elif codec == "libvpx-vp9":
        options |= {"crf": chance.whole(14, 42), "b": 0, "cpu-used": 5}
        options["deadline"] = chance.pick(["realtime", "good"])
    else:
        step = round(chance.between(2, 10))
        options |= {"qmin": step, "qmax": step, "strict": -1}
        if codec.startswith("mpeg"):
            options["bf"] = chance.pick([0, 0, 2])
    for name in options.keys() & ("crf", "qp", "qmin", "qmax") if fine else ():
        options[name] = max(round(0.75 * int(str(options[name]))), 2)
    return options


def through_a_codec(video: Video, chance: Chance, fine: bool = False) -> Video:
    """`fine` is for the higher rates at which tapes and films are captured."""
    codec = str(chance.choice(list(_SHARES), p=list(_SHARES.values())))
    length, rows, columns = video[0].shape
    encoder = av.VideoCodecContext.create(codec, "w")
    decoder = av.VideoCodecContext.create(_DECODERS.get(codec, codec), "r")
    assert isinstance(encoder, av.VideoCodecContext) and isinstance(decoder, av.VideoCodecContext)
    encoder.width, encoder.height = decoder.width, decoder.height = columns, rows
    encoder.pix_fmt, encoder.time_base = "yuv420p", Fraction(1, 25)
    encoder.options = {name: str(value) for name, value in _options(codec, chance, fine).items()}
    packets = []
    for number in range(length):
        samples = np.concatenate([planes[number].ravel() for planes in video])
        frame = av.VideoFrame.from_ndarray(samples.reshape(-1, columns), "yuv420p")
        frame.pts = number
        packets += encoder.encode(frame)
    decoder.extradata, decoder.thread_count = encoder.extradata, 1
    frames = [
        f for packet in (*packets, *encoder.encode(None), None) for f in decoder.decode(packet)
    ]
    return [
        np.array([np.frombuffer(p, np.uint8).reshape(p.height, -1)[:, : p.width] for p in planes])
        for planes in zip(*(frame.planes for frame in frames), strict=True)
    ]
