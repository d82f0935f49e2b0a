"""Opening the library's channel for a line, in either role."""

from __future__ import annotations

import logging
import os
import socket
from typing import Any

import opendnp3

from controller.dnp3 import certificates, library
from controller.dnp3.lines import Line, Serial, Tcp, Tls
from userfiles.errors import InputError

_log = logging.getLogger(__name__)
_RECONNECT_MIN_S = 0.1
_REOPEN_MAX_S = 2.0


def connect(manager: Any, line: Line, reconnect_max_s: float) -> Any:
    retry = _retry(reconnect_max_s)
    if isinstance(line, Serial):
        return manager.AddSerial(str(line), library.QUIET, retry, _serial_settings(line), None)
    any_adapter = "::" if ":" in line.host else "0.0.0.0"
    common = str(line), library.QUIET, retry, [opendnp3.IPEndpoint(line.host, line.port)], any_adapter
    if line.tls:
        return manager.AddTLSClient(*common, _tls_config(line, line.tls), None)
    return manager.AddTCPClient(*common, None)


def listen(manager: Any, line: Line, listener: Any) -> Any:
    """Not for a TLS line: see `TlsListener`."""
    if isinstance(line, Serial):
        if not os.access(line.device, os.R_OK | os.W_OK):
            raise InputError(f"cannot open {line}: it is missing, or this user may not use it")
        retry = _retry(_REOPEN_MAX_S)
        return manager.AddSerial(str(line), library.QUIET, retry, _serial_settings(line), listener)
    with bind(line) as probe:  # the library listens on no host name, and does not say why it cannot listen
        endpoint = opendnp3.IPEndpoint(probe.getsockname()[0], line.port)
    mode = opendnp3.ServerAcceptMode.CloseExisting
    return manager.AddTCPServer(str(line), library.QUIET, mode, endpoint, listener)


def bind(line: Tcp) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in line.host else socket.AF_INET
        return socket.create_server((line.host, line.port), family=family)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise InputError(f"cannot listen on {line}: {cause}") from error


def _retry(max_s: float) -> Any:
    retry = opendnp3.ChannelRetry(library.duration(_RECONNECT_MIN_S), library.duration(max_s))
    retry.reconnectDelay = library.duration(_RECONNECT_MIN_S)
    return retry


def _serial_settings(line: Serial) -> Any:
    settings = opendnp3.SerialSettings()
    settings.deviceName, settings.baud = line.device, line.baud
    settings.parity = getattr(opendnp3.Parity, line.parity.title())
    settings.stopBits = opendnp3.StopBits.Two if line.stop_bits == 2 else opendnp3.StopBits.One
    return settings


def _tls_config(line: Tcp, tls: Tls) -> Any:
    certificates.check_files(tls)
    last_refusal = ""

    def verify(trusted: bool, depth: int, _subject: str, der: bytes) -> bool:
        nonlocal last_refusal
        if trusted and (depth > 0 or certificates.carries_name(der, tls.peer_name)):
            return True
        refusal = f"is not for {tls.peer_name!r}" if trusted else f"is out of date or not signed by {tls.ca}"
        if refusal != last_refusal:  # the peer is tried again every few seconds
            _log.warning("%s: refused the peer, whose certificate %s", line, refusal)
        last_refusal = refusal
        return False

    config = opendnp3.TLSConfig(str(tls.ca), str(tls.cert), str(tls.key))
    config.verifyCallback = verify
    return config
