"""Where DNP3 runs: a TCP endpoint, with or without TLS, or a serial port. No I/O."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Literal
from urllib.parse import SplitResult, parse_qsl, unquote, urlsplit

from userfiles.errors import InputError

DEFAULT_PORT = 20000
DEFAULT_TLS_PORT = 19999
BAUD_RATES = (1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200, 230400)

Parity = Literal["none", "even", "odd"]
_PARITIES: tuple[Parity, ...] = ("none", "even", "odd")
_EXAMPLES = f"tcp://10.0.0.5:{DEFAULT_PORT}, tls://rtu:{DEFAULT_TLS_PORT} or serial:///dev/ttyS0?baud=9600"


@dataclass(frozen=True, slots=True)
class Tls:
    """Mutual TLS: the PEM files, and the name that the peer's certificate must carry."""

    ca: Path
    cert: Path
    key: Path
    peer_name: str


@dataclass(frozen=True, slots=True)
class Tcp:
    host: str
    port: int = DEFAULT_PORT
    tls: Tls | None = None

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'tls' if self.tls else 'tcp'}://{host}:{self.port}"

    def transfer_s(self, octets: int) -> float:
        return 0.0


@dataclass(frozen=True, slots=True)
class Serial:
    """Eight data bits, no flow control."""

    device: str
    baud: int = 9600
    parity: Parity = "none"
    stop_bits: int = 1

    def __str__(self) -> str:
        return f"serial://{self.device}"

    def transfer_s(self, octets: int) -> float:
        return octets * (1 + 8 + (self.parity != "none") + self.stop_bits) / self.baud


Line = Tcp | Serial  # outstations on equal lines share one connection, and take turns on it


def line_for(
    url: str,
    *,
    ca: Path | None = None,
    cert: Path | None = None,
    key: Path | None = None,
    peer_name: str | None = None,
    listening: bool = False,
) -> Line:
    """The line that a URL names. `key` defaults to `cert`, and a client's `peer_name` to the URL's host."""
    try:
        parts = urlsplit(url.strip())
        port = parts.port if parts.scheme != "serial" else None
    except ValueError:
        raise _not_an_address(url) from None
    if parts.scheme in ("tcp", "serial") and (ca or cert or key or peer_name):
        raise InputError(f"{url!r} would ignore the tls settings; write tls:// or remove them")
    if parts.scheme == "serial":
        return _serial(url, parts)
    extras = parts.path.strip("/") or parts.query or parts.fragment or parts.username
    if parts.scheme not in ("tcp", "tls") or not parts.hostname or port == 0 or extras:
        raise _not_an_address(url)
    if parts.scheme == "tcp":
        return Tcp(parts.hostname, port or DEFAULT_PORT)
    if not (ca and cert):
        raise InputError(f"{url!r} needs tls settings with ca, cert and key: both ends show a certificate")
    if listening and not peer_name:
        raise InputError(f"{url!r} needs tls.peer_name, the name in the master's certificate")
    tls = Tls(ca, cert, key or cert, peer_name or parts.hostname)
    return Tcp(parts.hostname, port or DEFAULT_TLS_PORT, tls)


def _not_an_address(url: str) -> InputError:
    return InputError(f"{url!r} is not a DNP3 address such as {_EXAMPLES}")


def _serial(url: str, parts: SplitResult) -> Serial:
    device = unquote(parts.netloc + parts.path)
    if not device or (parts.netloc and parts.path) or parts.fragment:
        raise _not_an_address(url)
    parities = {spelling: parity for parity in _PARITIES for spelling in (parity, parity[0])}
    choices = {"baud": list(map(str, BAUD_RATES)), "parity": list(parities), "stop_bits": ["1", "2"]}
    given: dict[str, str] = {}
    for name, value in parse_qsl(parts.query.lower().replace("stopbits", "stop_bits"), True):
        if name not in choices or name in given:
            raise InputError(f"{url!r}: {name!r} is unknown or repeated; it takes {', '.join(choices)}")
        if value not in choices[name]:
            raise InputError(f"{url!r}: {name} must be one of {', '.join(choices[name])}")
        given[name] = value
    baud, stop_bits = int(given.get("baud", 9600)), int(given.get("stop_bits", 1))
    return Serial(device, baud, parities[given.get("parity", "none")], stop_bits)
