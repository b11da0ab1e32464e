"""RTSP, HTTP and other URLs as sources, and whether each is live or a finished recording."""

import ssl
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from urllib.parse import urlsplit

import av

from streamfilt.errors import StreamfiltError
from streamfilt.media.files.read.input import Remote
from streamfilt.media.live.sources import playlists
from streamfilt.media.live.sources.feed import (
    Absent,
    AvFeed,
    Feed,
    FeedError,
    Finished,
    Timeouts,
    open_input,
)
from streamfilt.media.live.sources.http import Body, Fetcher, HttpFeed
from streamfilt.media.live.sources.mjpeg import is_picture, multipart_feed, snapshot_feed
from streamfilt.media.live.sources.reconnecting import ReconnectingSource
from streamfilt.media.live.srt import needs_ffmpeg_program, receive_srt
from streamfilt.media.live.tls import Trust
from streamfilt.media.ports import Warn
from streamfilt.media.settings import SourceSettings
from streamfilt.media.urls import Address

_SENT_AT_ITS_OWN_PACE = {"rtsp", "rtsps", "rtp", "srt", "udp", "tcp"}
# RTSP has described its streams already. Other containers need some data to be probed.
_SHORT_RTSP_PROBE = {"probesize": "32", "analyzeduration": "1"}
_SHORT_PROBE = {"analyzeduration": "200000", "fpsprobesize": "0"}
_LONG_PROBE_SECONDS = 8
"""How long a stream is probed for an audio track that starts late."""
_MAY_GAIN_TRACKS = ("flv", "live_flv", "mpegts")
_PLAYLIST_SECONDS = 20
"""The shortest time-out for a playlist, since a segment may last ten seconds."""
_REFUSALS = (av.error.HTTPUnauthorizedError, av.error.HTTPForbiddenError)
_PERMANENT_ERRORS = (*_REFUSALS, av.error.ProtocolNotFoundError, ssl.SSLError, NotImplementedError)
_NO_RETRY_HELPS = (OSError, av.error.HTTPClientError, NotImplementedError)
_TOO_LATE = "starts too late to be read: if it is sound, it is left out"
_NO_DASH = (
    "DASH is not supported, as PyAV lacks it: use the stream's HLS address, or run "
    "ffmpeg -i URL -c copy -f nut - | streamfilt run - OUTPUT"
)


def open_stream(
    address: Address, settings: SourceSettings, warn: Warn
) -> ReconnectingSource | Remote:
    """Returns a `Remote` if the address is to be read as a file."""
    trust = Trust(address, settings.ca_file, settings.verify_tls, warn)
    failures: list[FeedError] = []
    for options in _attempts(address, settings, failures):
        try:
            connect = _Connector(address, options, settings, trust, warn)
            source = ReconnectingSource(str(address), connect, settings, warn)
        except Finished as finished:
            probing = _SHORT_PROBE | _SHORT_RTSP_PROBE
            kept = {key: value for key, value in options.items() if key not in probing}
            return replace(finished.remote, options=kept | trust.options | finished.remote.options)
        except FeedError as error:
            failures.append(error)
        else:
            if options.get("allowed_media_types") == "video" and settings.audio is not False:
                warn(f"{address} opens only without its sound: --no-audio asks for that at once")
            return source
    raise user_error(f"cannot open {address}", failures[-1], address, Timeouts.of(settings.timeout))


def open_pipe(name: str, settings: SourceSettings, warn: Warn) -> ReconnectingSource:
    """Standard input, or a named pipe, as a live source that ends when the pipe does."""
    label, url = ("standard input", "pipe:0") if name == "-" else (f"'{name}'", f"file:{name}")

    def connect(timeouts: Timeouts) -> Feed:
        feed = AvFeed(open_input(url, None, _SHORT_PROBE))
        feed.ending = True
        if settings.audio is not False:
            feed.on_late_track = partial(warn, f"a track of {label} {_TOO_LATE}")
        return feed

    try:
        return ReconnectingSource(label, connect, settings, warn)
    except FeedError as error:
        raise StreamfiltError(
            f"cannot read {label}: {error}: check the program that feeds it"
        ) from None


def _attempts(
    address: Address, settings: SourceSettings, failures: list[FeedError]
) -> Iterator[dict[str, str]]:
    """The options to try in turn. The caller adds to `failures`, which decide what comes next."""
    if not address.scheme.startswith("rtsp"):
        options = {"overrun_nonfatal": "1"} if address.scheme == "udp" else {}
        yield from _probe_attempts([options], failures)
        return
    # UDP loses packets, which smears the picture. Its buffer has room for a large key frame.
    usual = ["tcp", "udp"] if address.scheme == "rtsp" else ["tcp"]
    transports = [settings.transport] if settings.transport else usual
    for media in ["video+audio"] * (settings.audio is not False) + ["video"]:
        common = {"allowed_media_types": media, "buffer_size": str(4 << 20)}
        variants = [common | {"rtsp_transport": transport} for transport in transports]
        yield from _probe_attempts(variants, failures)
        # Some cameras refuse to set up their sound, with any error at all.
        if issubclass(
            failures[-1].kind, (*_PERMANENT_ERRORS, ConnectionRefusedError, TimeoutError)
        ):
            return


def _probe_attempts(
    variants: list[dict[str, str]], failures: list[FeedError]
) -> Iterator[dict[str, str]]:
    """Each variant with a short probe, and then with FFmpeg's usual one if that may help."""
    for options in variants:
        yield (_SHORT_RTSP_PROBE if "rtsp_transport" in options else _SHORT_PROBE) | options
        if issubclass(failures[-1].kind, av.InvalidDataError):  # the probe may have been too short
            yield options
        last = failures[-1]
        if issubclass(last.kind, _NO_RETRY_HELPS) and "not supported" not in str(last):
            return


class _Connector:
    """Makes each connection to one address. The first decides whether it is live."""

    def __init__(
        self,
        address: Address,
        options: dict[str, str],
        settings: SourceSettings,
        trust: Trust,
        warn: Warn,
    ) -> None:
        self._address, self._options, self._settings = address, options, settings
        self._live, self._trust, self._warn, self._is_first = settings.live, trust, warn, True
        self._on_skip = cache(lambda cause: warn(f"skipped a part of {address}: {cause}"))
        self._expects_sound = self._has_missed_a_track = False

    def __call__(self, timeouts: Timeouts) -> Feed:
        options = self._options | {"flv_full_metadata": "1"}
        feed = self._trust.connect(partial(self._connect, options, timeouts))
        self._is_first, is_silent = (
            False,
            not feed.audio_tracks and self._settings.audio is not False,
        )
        if not is_silent or feed.container.format.name not in _MAY_GAIN_TRACKS:
            return feed
        self._expects_sound |= "audiocodecid" in feed.container.metadata
        if self._expects_sound or self._has_missed_a_track:
            feed.close()
            micros = round(1e6 * min(_LONG_PROBE_SECONDS, timeouts.answer / 2))
            options |= {"analyzeduration": str(micros), "probesize": "32M", "fflags": "+nobuffer"}
            feed = self._trust.connect(partial(self._connect, options, timeouts))
        # An output gets a track for sound that was announced, and silence until it comes.
        feed.channels = feed.channels or 2 * self._expects_sound
        feed.on_late_track = self._on_late_track
        return feed

    def _on_late_track(self) -> None:
        if not self._has_missed_a_track:
            self._has_missed_a_track = True
            raise FeedError("it gained a track, which only a new connection can read")
        self._warn(f"a track of {self._address} {_TOO_LATE}")

    def _connect(self, options: dict[str, str], timeouts: Timeouts) -> AvFeed:
        address, remote = self._address, Remote()
        if needs_ffmpeg_program(address):
            return self._with_live_flag(receive_srt(address, options, timeouts))
        is_http = address.scheme in ("http", "https")
        if is_http and (body := (fetch := Fetcher(address, self._trust, timeouts))()):
            head = body.read(1024)
            body.rewind(keeps=True)
            if self._live is not False and body.content_type.startswith("multipart/"):
                return multipart_feed(body, options, timeouts)
            if self._live and is_picture(head):
                return snapshot_feed(body, fetch, self._settings.fps, options, timeouts)
            # The fifth byte of an FLV header announces audio with this bit.
            self._expects_sound |= head[:3] == b"FLV" and any(flags & 4 for flags in head[4:5])
            is_dash, is_hls = b"<MPD" in head, b"#EXTM3U" in head[:16]
            if not (body.has_length or is_dash or is_hls):
                return self._of_unknown_length(body, options, timeouts)
            body.close()
            if is_dash and not av.ContainerFormat("dash").is_input:
                raise FeedError(_NO_DASH, NotImplementedError)
            timeouts = timeouts.at_least(_PLAYLIST_SECONDS * (is_dash or is_hls))
            if is_hls and (body.url.startswith("https:") or b"https://" in head):
                # Through `io_open` FFmpeg cannot learn of a redirect, so it gets the final URL.
                is_same_host = urlsplit(body.url).hostname == urlsplit(address.reveal()).hostname
                login = urlsplit(address.reveal()).netloc.rpartition("@")[0] * is_same_host
                url = body.url.replace("://", f"://{login}@", 1) if login else body.url
                opener = playlists.PartOpener(url, self._trust, timeouts, self._on_skip)
                remote = Remote(playlists.OPTIONS, io_open=opener, url=url)
        options = options | self._trust.options | remote.options
        container = open_input(
            remote.url or address.reveal(), None, options, timeouts, remote.io_open
        )
        # A playlist has a size whether it is live or not. Only a finished one has a length.
        has_size = (
            container.format.name not in ("hls", "dash", "mpjpeg") and (container.size or 0) > 0
        )
        says_finished = address.scheme not in _SENT_AT_ITS_OWN_PACE and (
            container.duration or has_size
        )
        if self._live is False or (self._live is None and says_finished):
            container.close()
            raise Finished(remote)
        feed = self._with_live_flag(AvFeed(container))
        feed.needs_pacing |= bool(says_finished)
        return feed

    def _of_unknown_length(self, body: Body, options: dict[str, str], timeouts: Timeouts) -> AvFeed:
        try:
            if self._live is False:
                body.rewind(keeps=False)
                raise Finished(Remote(body=body))
            probes = self._live is None and self._is_first
            return HttpFeed(body, options, timeouts, probes, may_end=not self._live)
        except Finished:
            body.on_break = lambda cause: self._warn(f"{self._address} is cut short: {cause}")
            raise

    def _with_live_flag(self, feed: AvFeed) -> AvFeed:
        """With --live an end is a lost connection, and with --no-live it is final."""
        feed.ending = None if self._live is None else not self._live
        return feed


def user_error(
    what: str, failure: FeedError, address: Address, timeouts: Timeouts
) -> StreamfiltError:
    """`Absent` if waiting may help. A wrong login is not retried, or cameras lock the account."""
    kind = StreamfiltError if issubclass(failure.kind, _PERMANENT_ERRORS) else Absent
    return kind(f"{what}: {_explained(failure, address, timeouts.answer)}")


def _explained(failure: FeedError, address: Address, seconds: float) -> str:
    """The cause and the remedy."""
    errors = av.error
    login = f"give user:password@ in the URL, or user@ and set {address.password_variable}"
    remedies: dict[type[Exception], str] = {
        errors.HTTPUnauthorizedError: f"the server refused the login (401): {login}",
        errors.HTTPForbiddenError: f"the server refused access (403): {login}",
        errors.HTTPNotFoundError: "the server has no such path (404): check what follows the host",
        errors.ProtocolNotFoundError: f"FFmpeg has no protocol '{address.scheme}': check the URL",
        ConnectionRefusedError: "connection refused: check the port, and that the server runs",
        TimeoutError: f"no answer in {seconds:g} s: check the address, or give a longer --timeout",
    }
    if issubclass(failure.kind, ssl.SSLError | NotImplementedError):
        return str(failure)
    if "Protocol not supported" in str(failure):
        return "the server refuses that transport: try --transport udp, or --transport tcp"
    known = (text for kind, text in remedies.items() if issubclass(failure.kind, kind))
    if address.scheme == "srt":  # its library gives the same error for every cause
        return "no connection: check the address, the passphrase, and that one end is a listener"
    if address.scheme.startswith("rtmp"):  # a server that refuses a key just hangs up
        return next(known, f"{failure}: check the address and the stream key")
    return next(known, f"{failure}: check the address, and that it is a video stream")
