import pytest

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.engine.pipeline import (
    MAX_FILE_BYTES,
    Pipeline,
    load_pipeline,
    pipeline_text,
    ready_made,
    resolve,
)
from streamfilt.errors import UsageError
from streamfilt.media.settings import OutputSettings, SourceSettings

TEXT = """\
# Café camera
version = 1
description = "Café"
filters = "copy"
threads = 2

[source]
size = "1280x720"
fps = 30

[output]
crf = 20.5
side_by_side = true
"""
MEANING = Pipeline(
    "copy",
    2,
    SourceSettings(size="1280x720", fps=30),
    OutputSettings(crf=20.5, side_by_side=True),
    "Café",
)


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "p.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_a_file_reads_the_same_however_it_was_saved(saved, encoding, mark, newline):
    assert load_pipeline(saved((mark + TEXT.replace("\n", newline)).encode(encoding))) == MEANING


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('version = 1\nfilter = "copy"', "unknown key 'filter': did you mean 'filters'?"),
        ("version = 1\n[output]\ncfr = 3", "unknown key 'cfr' in [output]: did you mean 'crf'?"),
        ("version = 1\n[ouput]\ncrf = 3", "did you mean 'output'?"),
        ("version = 1\ncrf = 3", "move it under [output]"),
        ('version = 1\n[output]\nfilters = "copy"', "move it above the first [table]"),
        ("version = 1\n[output]\noverwrite = true", "unknown key 'overwrite'"),
        ("version = 2\nnovelty = 1", "upgrade streamfilt"),
        ('filters = "copy"', "put version = 1 on the first line"),
        ("", "no version"),
        ("version = true", "version must be a whole number"),
        ("version = 1\nsource = 3", "source must be a table"),
        ('version = 1\n[output]\ncrf = "low"', "crf must be a number, not 'low'"),
        ("version = 1\n[output]\ncrf = nan", "crf must be from 0 to 63"),
        (f"version = 1\n[output]\ncrf = {'9' * 400}", "crf must be from 0 to 63"),
        ('version = 1\n[source]\ntransport = "upd"', "did you mean 'udp'?"),
        ("version = 1\nfilters = copy", "not valid TOML: Invalid value (at line 2"),
        ("version =\u00a01", "retype its curly quotes and no-break spaces"),
        ("x = " + "[" * 5000, "not valid TOML"),
        ('version = 1\nfilters = "Café"'.encode("cp1252"), "line 2 is not UTF-8"),
        ("#" * (MAX_FILE_BYTES + 1), "larger than the limit of 64 KB"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_faulty_file_is_named_with_its_fault(saved, content, message):
    with pytest.raises(UsageError, match=r"^pipeline '.*p\.toml': ") as caught:
        load_pipeline(saved(content))
    assert message in str(caught.value)


def test_an_unknown_name_suggests_the_nearest():
    with pytest.raises(UsageError, match="did you mean 'offline'"):
        load_pipeline("ofline")


def test_flags_override_the_file_and_leave_the_rest(saved):
    merged = resolve(saved(TEXT), filters="copy,copy", fps=15, side_by_side=False, crf=None)
    assert (merged.chain, merged.threads) == ("copy,copy", 2)
    assert merged.source == SourceSettings(size="1280x720", fps=15)
    assert merged.output == OutputSettings(crf=20.5)


def test_a_flag_displaces_the_setting_that_contradicts_it(saved):
    assert resolve(saved(TEXT), lossless=True).output.crf is None
    assert not resolve(saved("version = 1\noutput.lossless = true"), crf=20).output.lossless


@pytest.mark.parametrize("description", ["Café", 'a "quoted" \\ line\nand \x7f \U0001f600'])
def test_a_written_pipeline_reads_back(saved, description):
    pipeline = MEANING.overridden(description=description, start=0)
    assert load_pipeline(saved(pipeline_text(pipeline, "two\nlines = 1 \x00"))) == pipeline


@pytest.mark.parametrize("name", ready_made())
def test_each_ready_made_pipeline_has_a_valid_chain(name):
    pipeline = load_pipeline(name)
    assert pipeline.description
    assert FrameChain(pipeline.chain).names


def test_harmless_slips_are_read(tmp_path):
    text = '# für den Hof\nversion = "1"\ndescription = "Café"\n[output]\npreset = "SLOW"\n'
    (file := tmp_path / "old.toml").write_bytes(text.encode("cp1252"))
    assert load_pipeline(file).output.preset == "slow"
    file.write_bytes(text.replace("SLOW", "längsam").encode("cp1252"))
    with pytest.raises(UsageError, match="save the file as UTF-8"):
        load_pipeline(file)
