"""All that ffprobe and MediaInfo say of a source and its output must agree, or be warned of."""

import json
import re
import shutil
import subprocess
from fractions import Fraction

import pytest

from tests.files.clips import SOUND, VIDEO, Probe, make, run

COLOUR = "-color_primaries bt709 -color_trc bt709 -colorspace bt709 -color_range tv"
HDR = (
    "-pix_fmt yuv420p10le -color_primaries bt2020 -color_trc smpte2084 -colorspace bt2020nc "
    "-c:v libx265 -x265-params log-level=0:max-cll=900,300:"
    "master-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50)"
)
TAGS = (
    "-metadata title=Title -metadata artist=Someone -metadata comment=Words "
    "-metadata creation_time=2020-02-03T04:05:06Z -metadata:s:a language=deu"
)
SOURCES = {
    "phone.mp4": f"{VIDEO} {SOUND} {COLOUR} {TAGS} -metadata location=+10.5000+020.2500/ -f mov",
    "tagged.mkv": f"{VIDEO} {SOUND} {TAGS} -metadata:s:v title=Angle -metadata director=Other",
    "hdr.mp4": f"{VIDEO} {HDR}",
    "hdr.mkv": f"{VIDEO} {HDR}",
    "full range.mov": f"{VIDEO} -pix_fmt yuvj420p -timecode 02:03:04:05",
    "anamorphic.mkv": f"{VIDEO} {SOUND} -vf setsar=32/27 -c:v ffv1 -c:a flac",
    "3d.mkv": f"{VIDEO} -metadata:s:v stereo_mode=top_bottom",
    "master.mov": f"{VIDEO} {SOUND} {COLOUR} -c:v prores -c:a pcm_s24le -timecode 01:00:00:00",
    "broadcast.ts": f"{VIDEO} {SOUND} -vf setfield=tff -flags +ildct -c:a ac3 {TAGS}",
    "disc.vob": f"{VIDEO} {SOUND} -vf setfield=bff -flags +ildct -top 0 -aspect 16:9 -c:a ac3",
    "tape.avi": f"{VIDEO} {SOUND} -s pal -vf setfield=bff -t 0.4 -c:v dvvideo -c:a pcm_s16le",
    "old.avi": f"{VIDEO} {SOUND} -c:v mpeg4 -c:a pcm_u8 {TAGS}",
    "web.webm": f"{VIDEO} {SOUND} {COLOUR} -cpu-used 8 -c:a libopus {TAGS}",
    "flash.flv": f"{VIDEO} {SOUND} -c:v libx264 -c:a aac -metadata title=Title",
    "windows.wmv": f"{VIDEO} {SOUND} -metadata title=Title",
    "studio.mxf": f"{VIDEO} {SOUND} -timecode 10:00:00:00",
    "raw.y4m": f"{VIDEO} -pix_fmt yuv422p",
}
# What follows from encoding again, or from another container, whatever the content.
EXPECTED = re.compile(
    r"bit_?rate|size$|streamsize|duration|delay|start_|time_base|nb_|count|codec|^format|profile"
    r"|level|refs|b_frames|avc|nal_|coded_|stored_|extradata|^(unique)?id|streamorder|index|menu"
    r"|encode[rd]|brand|version|handler|vendor|source|gop|compression|streamable|interleave|file"
    r"|_original|_mode|_minimum|_maximum|alignment|service|default|forced|alternate|divx|quarter"
    r"|bits_per|sample_fmt|ts_|muxing|typeorder|operationalpattern|uid|umid|product_|company"
    r"|application_|modification_|tagged_date|interlacement|intra_dc|errordetection|standard"
    r"|software|encodingsettings"
)
# Two ways of saying one thing: the key, then the source's word and the output's.
SYNONYMS = [
    ("color_range", "tv", None),  # limited is what nothing means
    ("channel_layout", "mono", None),
    ("channellayout", "C", "M"),
    ("scantype", "Interlaced", "MBAFF"),
    ("side_data_type", "CPB properties", None),
    ("timecode_firstframe", "00:00:00:00", None),
    ("audio/bitdepth", "16", "32"),  # of Opus, which has none
    ("_more", "Words", None),  # a comment in QuickTime's box, and in MP4's
]
# MediaInfo reads these in the source's header, where ffprobe and players go by the stream.
MISREAD = {"flash.flv": "audio/channels", "3d.mkv": "aspectratio"}
# For each kind of difference, the words of a warning that accounts for it.
WARNED = {
    "audio": "audio stream",
    "colo|matrix|transfer": "colour tags",
    "stereo|multiview": "3D layout",
    "timecode": "timecode",
    "creation_time|recorded_date": "creation_time",
    "location": "location",
    "language": "language",
    "performer|artist": "artist",
    "title|movie|track": "title",
    "comment|description": "comment",
    "director": "director",
    "mastering|luminance|maxcll|maxfall|max_|_x$|_y$|hdr": "HDR10",
    "field|interlaced|scan": "interlaced",
    "pix_fmt|bitdepth": "-bit",
}


def flattened(prefix, value):
    if isinstance(value, dict):
        return {
            k: v for key, own in value.items() for k, v in flattened(f"{prefix}/{key}", own).items()
        }
    if isinstance(value, list):
        return flattened(prefix, {own.get("side_data_type"): own for own in value})
    return {prefix.lower(): str(value)}


def said_of(path):
    if not shutil.which("mediainfo"):
        pytest.skip("MediaInfo is not installed")
    probe = Probe(path)
    first = probe.frames[0]
    shown = {key: first[key] for key in ("interlaced_frame", "top_field_first", "repeat_pict")}
    shown["side"] = [
        d for d in first.get("side_data_list", []) if re.search("Master|light", d["side_data_type"])
    ]
    facts = flattened("video", probe.video | shown | {"frames": len(probe.frames)})
    for number, stream in enumerate(probe.of_type("audio")):
        facts |= flattened(f"audio{number}", stream)
    facts |= flattened("tags", probe.tags)
    report = subprocess.run(["mediainfo", "--Output=JSON", path], capture_output=True, check=True)
    for track in json.loads(report.stdout)["media"]["track"]:
        facts |= flattened(f"mediainfo {track['@type']}", track)
    return {key: value for key, value in facts.items() if not EXPECTED.search(key.split("/")[-1])}


def is_same(key, old, found):
    """A tag may move between a file and its track. A number may be rounded."""
    name = key.split("/")[-1]
    values = [found.get(key)] + [
        v for k, v in found.items() if "tags/" in key and k.endswith(f"/{name}")
    ]
    if old in ("und", "unknown", "0/0") or {old, old.removesuffix(" cd/m2")} & set(values):
        return True
    if any(key.endswith(own) and pair == [old, values[0]] for own, *pair in SYNONYMS):
        return True
    try:
        return abs(Fraction(found[key]) - Fraction(old)) <= abs(Fraction(old)) / 200
    except (KeyError, ValueError, ZeroDivisionError):
        return False


@pytest.mark.parametrize("name", SOURCES)
@pytest.mark.slow
def test_every_difference_is_expected_or_warned_of(name, tmp_path):
    source = make(tmp_path / name, SOURCES[name])
    before, unexplained = said_of(source), {}
    for suffix in {source.suffix, ".mkv", ".mp4"} - {".mxf"}:
        warnings = run(source, output := tmp_path / f"out{suffix}", "-f", "svmf")
        after = said_of(output)
        for key, old in before.items():
            # MediaInfo's words for a thing depend on the container.
            is_unsaid = key not in after or key.endswith(MISREAD.get(name, "?"))
            if key.startswith("mediainfo") and suffix != source.suffix and is_unsaid:
                continue
            is_warned = any(
                re.search(kind, key) and words in warnings for kind, words in WARNED.items()
            )
            if not (is_warned or is_same(key, old, after)):
                unexplained[suffix, key] = (old, after.get(key))
    assert not unexplained, "\n".join(map(str, unexplained.items()))
