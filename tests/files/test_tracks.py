import shlex
import zlib

import av
import pytest

import streamfilt
from tests.files.clips import SOUND, VIDEO, Probe, make, program, refusal, run

CUES = "1\n00:00:00,100 --> 00:00:00,400\nHéllo\n\n2\n00:00:00,500 --> 00:00:00,900\nAgain\n"
CHAPTERS = ";FFMETADATA1\ntitle=Tïtle\nshot_by=Me\n" + "".join(
    f"[CHAPTER]\nTIMEBASE=1/1000\nSTART={start}\nEND={start + 500}\ntitle={title}\n"
    for start, title in [(0, "One"), (500, "Two")]
)


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    folder = tmp_path_factory.mktemp("film")
    (cues := folder / "cues.srt").write_text(CUES, "utf-8")
    (chapters := folder / "chapters.txt").write_text(CHAPTERS, "utf-8")
    tracks = (
        "-map 0 -map 1 -map 1 -map 2 -map 2 -map_metadata 3 -c:a aac -c:s:0 srt -c:s:1 ass "
        "-metadata:s:a:0 language=eng -metadata:s:a:1 language=jpn -metadata:s:s:0 language=fra "
        "-metadata:s:s:1 language=spa -disposition:a:0 0 -disposition:a:1 default "
        "-metadata:s:t mimetype=font/ttf"
    )
    more = ["-i", cues, "-i", chapters, "-attach", cues, *tracks.split()]
    return make(folder / "film.mkv", f"{VIDEO} {SOUND}", *more)


def cues_of(path, track):
    return program("ffmpeg", "-i", path, "-map", f"0:s:{track}", "-f", "srt", "-").decode()


@pytest.mark.parametrize("suffix", ["mkv", "mp4", "mov", "webm"])
def test_tracks_chapters_and_tags_are_kept(tmp_path, film, suffix):
    warnings = run(film, output := tmp_path / f"out.{suffix}")
    probe = Probe(output)
    audio, subtitles = probe.of_type("audio"), probe.of_type("subtitle")
    assert [s["tags"]["language"] for s in audio + subtitles] == ["eng", "jpn", "fra", "spa"]
    assert [s["disposition"]["default"] for s in audio] == [0, 1]
    assert [chapter["tags"]["title"] for chapter in probe.chapters] == ["One", "Two"]
    assert (probe.tags["title"], probe.tags["shot_by"]) == ("Tïtle", "Me")
    assert all("Héllo" in cues_of(output, n) and "Again" in cues_of(output, n) for n in (0, 1))
    assert len(probe.of_type("attachment")) == (suffix == "mkv")
    assert ("cues.srt" in warnings and ".mkv can" in warnings) == (suffix != "mkv")


def test_mp4_subtitles_and_chapters_go_into_mkv_at_their_times(tmp_path, film):
    mp4 = make(tmp_path / "in.mp4", "-i", film, *"-map 0:v -map 0:s:0 -c:s mov_text".split())  # noqa: SIM905
    output = tmp_path / "out.mkv"
    assert run(mp4, output) == ""
    stamps = [[line for line in cues_of(f, 0).splitlines() if "-->" in line] for f in (mp4, output)]
    assert stamps[0] == stamps[1]
    assert len(stamps[0]) == len(Probe(output).chapters) == 2


def test_an_excerpt_gets_its_part_of_the_chapters_and_cues(tmp_path, film):
    run(film, output := tmp_path / "out.mkv", "--start", 0.6)
    (chapter,) = Probe(output).chapters
    assert (chapter["tags"]["title"], float(chapter["start_time"])) == ("Two", 0)
    assert "Héllo" not in cues_of(output, 0)
    assert "00:00:00,000 --> 00:00:00,3" in cues_of(output, 0)


def test_sound_is_copied_bit_for_bit(tmp_path):
    source = make(tmp_path / "in.mp4", f"{VIDEO} {SOUND}")
    output = tmp_path / "out.mp4"
    assert run(source, output) == ""
    first, second = (
        program("ffmpeg", "-i", path, "-map", "0:a", "-c", "copy", "-f", "data", "-")
        for path in (source, output)
    )
    assert first == second


def test_lossless_sound_is_converted_without_loss_on_request(tmp_path):
    source = make(tmp_path / "in.mkv", f"{VIDEO} {SOUND} -c:a pcm_s24le -ac 6")
    warnings = run(source, output := tmp_path / "out.mp4", "--lossless")
    assert "audio stream 1 (pcm_s24le) is converted to alac" in warnings
    first, second = (program("ffmpeg", "-i", p, "-f", "s24le", "-") for p in (source, output))
    assert first == second


def test_sound_that_changes_layout_is_converted_whole(tmp_path):
    stereo = make(tmp_path / "a.ts", f"{VIDEO} {SOUND} -c:a ac3 -ac 2")
    surround = make(tmp_path / "b.ts", f"{VIDEO} {SOUND} -c:a ac3 -ac 6")
    (joined := tmp_path / "in.ts").write_bytes(stereo.read_bytes() + surround.read_bytes())
    run(joined, output := tmp_path / "out.webm")
    sound = program("ffmpeg", "-i", output, "-ar", 1000, "-ac", 1, "-f", "u8", "-")
    assert len(sound) == pytest.approx(2030, abs=60)


def test_what_is_left_out_is_named_with_a_container_that_keeps_it(tmp_path, film):
    warnings = run(film, tmp_path / "out.avi")
    assert "subtitle stream 3 (subrip, fra) is left out: AVI cannot hold it, .mkv can" in warnings
    assert "the chapters are left out" in warnings


def test_cover_art_is_kept_and_never_taken_for_the_video(tmp_path):
    cover = make(tmp_path / "cover.png", "-f lavfi -i color=red:s=320x320 -frames:v 1")
    options = "-map 0 -map 1 -c:v:1 copy -disposition:v:1 attached_pic"
    source = make(tmp_path / "in.mp4", f"{VIDEO} -i", cover, *options.split())
    for output in (tmp_path / "out.mp4", tmp_path / "out.mkv"):
        assert run(source, output) == ""
        probe = Probe(output)
        assert (probe.size, len(probe.frames)) == ((64, 48), 25)
        assert [s["disposition"]["attached_pic"] for s in probe.of_type("video")] == [0, 1]
    song = make(tmp_path / "song.mp3", f"{SOUND} -i", cover, "-map", "0", "-map", "1")
    assert "no video, only sound" in refusal(1, song, tmp_path / "no.mp4")


def test_the_default_stream_is_taken_unless_another_is_asked_for(tmp_path):
    two = f"{VIDEO} -f lavfi -i testsrc2=s=96x64:d=1 {SOUND} -map 2 -map 0 -map 1"
    source = make(tmp_path / "in.mkv", f"{two} -disposition:v:0 default -disposition:v:1 0")
    assert "--stream 1 picks this one" in run(source, tmp_path / "a.mkv")
    run(source, tmp_path / "b.mkv", "--stream", 1)
    assert [Probe(tmp_path / name).size for name in ("a.mkv", "b.mkv")] == [(64, 48), (96, 64)]
    assert "--stream 0 or 1" in refusal(2, source, tmp_path / "c.mkv", "--stream", 2)


def test_a_tag_that_is_not_utf8_comes_through(tmp_path):
    source = make(tmp_path / "in.mkv", f"{VIDEO} -metadata title=cafX")
    source.write_bytes(source.read_bytes().replace(b"cafX", b"caf\xe9"))
    run(source, output := tmp_path / "out.mkv")
    assert b"caf\xe9" in output.read_bytes()


def test_timecode_and_creation_time_are_kept(tmp_path):
    tags = "-timecode 01:02:03:04 -metadata creation_time=2020-05-06T07:08:09Z"
    assert run(make(tmp_path / "in.mov", f"{VIDEO} {tags}"), tmp_path / "out.mov") == ""
    probe = Probe(tmp_path / "out.mov")
    assert probe.video["tags"]["timecode"] == "01:02:03:04"
    assert probe.tags["creation_time"].startswith("2020-05-06T07:08:09")


def test_closed_captions_stay_in_the_video(tmp_path):
    source = make(tmp_path / "in.m2v", VIDEO)
    caption = b"\0\0\1\xb2GA94\3\x41\xff\xfc\xc8\xe9\xff"
    first_slice = b"\0\0\1\1"
    source.write_bytes(source.read_bytes().replace(first_slice, caption + first_slice))
    run(source, output := tmp_path / "out.mp4", "-f", "pind")
    assert output.read_bytes().count(caption[4:-1].replace(b"\xff", b"\0")) == 25


def test_mov_keeps_a_language_under_the_code_that_it_knows(tmp_path):
    codes = {"deu": "ger", "cze": "ces", "swe": "sve", "zho": "chi", "ron": "ron"}
    tracks = " ".join(f"-map 1 -metadata:s:a:{n} language={code}" for n, code in enumerate(codes))
    run(
        make(tmp_path / "in.mkv", f"{VIDEO} {SOUND} -map 0 {tracks} -c:a ac3"), tmp_path / "out.mov"
    )
    audio = Probe(tmp_path / "out.mov").of_type("audio")
    assert [stream["tags"]["language"] for stream in audio] == list(codes.values())


def test_a_dvd_track_that_starts_late_is_found(tmp_path):
    options = f"-f lavfi -i testsrc2=s=64x48:d=12 -itsoffset 10 {SOUND} -c:a ac3"
    run(make(tmp_path / "in.vob", options), output := tmp_path / "out.mkv", "--preset", "ultrafast")
    query = "-select_streams a -show_entries packet=pts_time -of default=nw=1:nk=1"
    times = program("ffprobe", *shlex.split(query), output).split()
    assert float(times[0]) == pytest.approx(10, abs=0.05)


@pytest.mark.parametrize("title", [None, "Ångle two"])
def test_amending_a_matroska_header_keeps_the_title_and_the_checksum(tmp_path, title):
    tag = ["-metadata:s:v", f"title={title}"] if title else []
    run(make(tmp_path / "in.mkv", f"{VIDEO} {SOUND}", *tag), output := tmp_path / "out.mkv")
    assert Probe(output).video["tags"].get("title") == title
    data = output.read_bytes()
    start = data.rindex(b"\x16\x54\xae\x6b") + 6  # the Tracks element, past a two-byte size
    tracks = data[start : start + int.from_bytes(data[start - 2 : start]) - 0x4000]
    assert tracks[:6] == b"\xbf\x84" + zlib.crc32(tracks[6:]).to_bytes(4, "little")


@pytest.mark.parametrize("how", [{}, {"workers": 2}, {"realtime": True}])
def test_no_audio_leaves_the_sound_out_without_a_warning(tmp_path, caplog, how):
    clip = make(tmp_path / "in.mkv", "-f lavfi -i testsrc2=s=96x64:d=0.3 -f lavfi -i sine=d=0.3")
    streamfilt.run(clip, tmp_path / "out.mp4", filters="copy", audio=False, **how)
    with av.open(tmp_path / "out.mp4") as output:
        assert [stream.type for stream in output.streams] == ["video"]
    assert "left out" not in caplog.text
