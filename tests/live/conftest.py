import pytest

from tests.live.servers import RTSP_MISSING, RtspServer, has_rtsp_server


@pytest.fixture
def server(tmp_path):
    if not has_rtsp_server():
        pytest.skip(RTSP_MISSING)
    with RtspServer(tmp_path) as running:
        yield running
