"""GStreamer's RTSP server on loopback, run by the system's Python, which has its bindings.

    rtsp_server.py SETTINGS_JSON

It prints its port, and ends when its stdin closes. /cam plays the settings' `launch` pipeline.
H.264 that is published to /pub, or with AAC to /pub-with-sound, is appended to `file`.
"""

import json
import sys

import gi

gi.require_versions({"Gst": "1.0", "GstRtsp": "1.0", "GstRtspServer": "1.0"})
from gi.repository import GLib, Gst, GstRtsp, GstRtspServer  # noqa: E402

ROLE = "viewer"


def factory(description):
    made = GstRtspServer.RTSPMediaFactory()
    made.set_launch(f"( {description} )")
    rights = GstRtspServer.RTSPPermissions()
    rights.add_permission_for_role(ROLE, GstRtspServer.RTSP_PERM_MEDIA_FACTORY_ACCESS, True)
    rights.add_permission_for_role(ROLE, GstRtspServer.RTSP_PERM_MEDIA_FACTORY_CONSTRUCT, True)
    made.set_permissions(rights)
    ports = GstRtspServer.RTSPAddressPool()
    ports.add_range("127.0.0.1", "127.0.0.1", 20000, 30000, 0)  # UDP stays on loopback too
    made.set_address_pool(ports)
    return made


def login(user, password):
    token = GstRtspServer.RTSPToken()
    token.set_string(GstRtspServer.RTSP_TOKEN_MEDIA_FACTORY_ROLE, ROLE)
    auth = GstRtspServer.RTSPAuth()
    auth.add_basic(GstRtspServer.RTSPAuth.make_basic(user, password), token)
    return auth


def main():
    settings = json.loads(sys.argv[1])
    Gst.init(None)
    server = GstRtspServer.RTSPServer(address="127.0.0.1", service=str(settings["port"]))
    server.set_auth(login(settings["user"], settings["password"]))
    keep = f'filesink async=false append=true buffer-mode=unbuffered location="{settings["file"]}"'
    video = f"rtph264depay name=depay0 ! video/x-h264,stream-format=byte-stream ! {keep}"
    sound = " rtpmp4gdepay name=depay1 ! fakesink async=false"
    for path, description in {"/pub": video, "/pub-with-sound": video + sound}.items():
        receiver = factory(description)
        receiver.set_transport_mode(GstRtspServer.RTSPTransportMode.RECORD)
        receiver.set_latency(0)
        server.get_mount_points().add_factory(path, receiver)
    camera = factory(settings["launch"])
    if settings["udp_only"]:
        camera.set_protocols(GstRtsp.RTSPLowerTrans.UDP)
    server.get_mount_points().add_factory("/cam", camera)
    if not server.attach(None):
        sys.exit("the port is taken")
    print(server.get_bound_port(), flush=True)
    loop = GLib.MainLoop()
    GLib.io_add_watch(sys.stdin, GLib.PRIORITY_DEFAULT, GLib.IO_HUP, lambda *_: loop.quit())
    loop.run()


if __name__ == "__main__":
    main()
