import pytest

from tests.live.servers import PASSWORD, RTSP_MISSING, RtspServer, has_rtsp_server


def test_a_stream_is_profiled_and_its_password_is_in_no_output(cli, tmp_path):
    if not has_rtsp_server():
        pytest.skip(RTSP_MISSING)
    page, trace = tmp_path / "r.html", tmp_path / "t.json"
    with RtspServer(tmp_path) as server:
        command = ["profile", server.url(), "-f", "opencv:median", "--frames", 10, "--json"]
        result = cli(*command, "--report", page, "--trace", trace)
    assert result.json["frames"] == 10
    assert ":***@" in result.json["source"]
    written = page.read_text(encoding="utf-8") + trace.read_text()
    assert PASSWORD not in result.out + result.err + written
