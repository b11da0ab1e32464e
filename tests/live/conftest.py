import pytest

from tests.live.servers import RTMP_MODULE, RTSP_MISSING, RtspServer, has_rtsp_server, rtmp_server


@pytest.fixture
def server(tmp_path):
    if not has_rtsp_server():
        pytest.skip(RTSP_MISSING)
    with RtspServer(tmp_path) as running:
        yield running


@pytest.fixture
def rtmp_port(tmp_path):
    if not RTMP_MODULE.exists():
        pytest.skip("needs nginx-light and libnginx-mod-rtmp")
    with rtmp_server(tmp_path) as port:
        yield port
