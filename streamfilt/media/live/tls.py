"""Checking a server's certificate, while cameras with a self-signed one still open."""

import socket
import ssl
from collections.abc import Callable
from typing import TypeVar
from urllib.parse import urlsplit

import av

from streamfilt.errors import UsageError
from streamfilt.media.live.sources.feed import FeedError, Finished
from streamfilt.media.ports import Warn
from streamfilt.media.urls import Address

Connection = TypeVar("Connection")
_PORTS = {"https": 443, "rtsps": 322, "rtmps": 443, "tls": 443}
# These errors arise before the handshake or after it.
_NOT_CERTIFICATE_ERRORS = (
    ConnectionRefusedError,
    TimeoutError,
    av.error.HTTPError,
    av.InvalidDataError,
)
_HANDSHAKE_SECONDS = 5
_OUTDATED = ("UNSUPPORTED_PROTOCOL", "DH_KEY_TOO_SMALL", "SSLV3_ALERT_HANDSHAKE_FAILURE")


class Trust:
    """Whether an address's certificate is checked. Once it has passed, it must always pass."""

    def __init__(self, address: Address, ca_file: str | None, is_strict: bool, warn: Warn) -> None:
        self._address, self._warn, self._asked = address, warn, (ca_file, is_strict)
        self._is_strict, self._verifies = is_strict or ca_file is not None, True
        self._ca_file = ca_file or _system_store()
        if ca_file is not None:
            try:
                self.context()
            except OSError as error:
                cause = (
                    "it holds no PEM certificate"
                    if isinstance(error, ssl.SSLError)
                    else error.strerror
                )
                raise UsageError(f"cannot use --ca-file '{ca_file}': {cause}") from None

    def for_another(self, url: str) -> "Trust":
        return Trust(Address(url, self._address.password_variable), *self._asked, self._warn)

    @property
    def options(self) -> dict[str, str]:
        """FFmpeg's TLS options. A plain address gets them too, as it may lead to a secure one."""
        return {"tls_verify": str(int(self._verifies)), "ca_file": self._ca_file}

    def context(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(self._ca_file)
        if not self._verifies:
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        return context

    def connect(self, attempt: Callable[[], Connection]) -> Connection:
        """Call `attempt`, which must read `options`. If allowed, repeat it without the check."""
        try:
            connection = attempt()
        except Finished:
            raise
        except FeedError as failure:
            if not self.falls_back_to_unverified(failure):
                raise self.explained(failure) from None
            return attempt()
        self.connected()
        return connection

    def connected(self) -> None:
        """After a verified connection, no later one may fall back to an unverified one."""
        self._is_strict |= self._verifies

    def falls_back_to_unverified(self, failure: FeedError) -> bool:
        """Turn certificate checks off, if they caused `failure` and may be skipped. True if so."""
        if self._is_strict or not self._verifies:
            return False
        if not (fault := self._certificate_fault(failure)):
            return False
        self._verifies = False
        self._warn(
            f"the certificate of {self._address} was not verified ({fault}), so others could read "
            "or change the stream: --ca-file trusts it, and --verify-tls refuses it"
        )
        return True

    def explained(self, failure: FeedError) -> FeedError:
        if self._verifies and (fault := self._certificate_fault(failure)):
            cause = f"its certificate is not trusted ({fault}): give the right one with --ca-file"
            return FeedError(cause, ssl.SSLError)
        return failure

    def _certificate_fault(self, failure: FeedError) -> str | None:
        """FFmpeg says only "Input/output error", so a handshake of our own finds the cause."""
        if self._address.scheme not in _PORTS or issubclass(failure.kind, _NOT_CERTIFICATE_ERRORS):
            return None
        try:
            parts = urlsplit(self._address.reveal())
            place = (parts.hostname, parts.port or _PORTS[self._address.scheme])
            with socket.create_connection(place, _HANDSHAKE_SECONDS) as plain:
                self.context().wrap_socket(plain, server_hostname=parts.hostname).close()
        except ssl.SSLCertVerificationError as error:
            return str(error.verify_message).rstrip(".")
        except ssl.SSLError as error:  # an old camera's TLS, which FFmpeg may still speak
            return "its TLS is outdated" if error.reason in _OUTDATED else None
        except (OSError, ValueError):
            pass
        return None


def _system_store() -> str:
    """The file of trusted certificates. PyAV's FFmpeg looks where its build machine had it."""
    if path := ssl.get_default_verify_paths().cafile:
        return path
    import certifi

    return certifi.where()
