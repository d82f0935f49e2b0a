"""URLs that name a link. The client and the virtual PMU at its two ends take the same one."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass
from ipaddress import ip_address
from urllib.parse import parse_qsl, unquote, urlsplit

from pmu_io.tls import TlsFiles
from pmu_io.transport import (
    DEFAULT_TCP_PORT,
    DEFAULT_UDP_PORT,
    Serial,
    SpontaneousUdp,
    Tcp,
    TcpUdp,
    Tls,
    Udp,
)
from userfiles.errors import InputError

Medium = Tcp | Tls | Udp | SpontaneousUdp | TcpUdp | Serial

_FORMS = {
    "tcp": "tcp://HOST:PORT",
    "tls": "tls://HOST:PORT",
    "udp": "udp://HOST:PORT[?local_port=PORT&any_port=1]",
    "udp-listen": "udp-listen://OUR_HOST:PORT?from=DEVICE_HOST",
    "tcp+udp": "tcp+udp://HOST:PORT?data_port=PORT",
    "serial": "serial:///dev/ttyS0?baud=115200[&parity=N&stop_bits=1]",
}
_PORTS = range(1, 0x10000)


def check_url(url: str) -> None:
    """Raise InputError unless `url` names a link. Opens nothing."""
    _parse(url, serving=False)


def transport_for(url: str, tls: TlsFiles | None = None, *, serving: bool = False) -> Medium:
    """The transport that a URL such as ``tcp://10.0.0.5:4712`` names. Raises InputError.

    With `serving` it is for the device's end, `Server`, where port 0 means any free port.
    """
    medium = _parse(url, serving=serving)
    if isinstance(medium, _Secured):
        tls = tls or TlsFiles()
        try:
            name = _host(tls.name) if tls.name else None
        except ValueError as error:
            raise InputError(f"{url}: {error}") from None
        return Tls(medium.host, medium.port, tls.context(server=serving), name)
    if tls is not None and tls != TlsFiles():
        raise InputError(f"{url}: TLS settings are given, but only a tls:// link uses them")
    return medium


@dataclass(frozen=True, slots=True)
class _Secured:
    """A TLS address whose files are not loaded."""

    host: str
    port: int


def _parse(url: str, *, serving: bool) -> Medium | _Secured:
    scheme, separator, _ = url.strip().lower().partition("://")
    if not separator or scheme not in _FORMS:
        others = ", ".join(f"{name}://" for name in _FORMS if name != "tcp")
        raise InputError(f"{url}: a PMU's address must look like tcp://HOST:PORT, or begin with {others}")
    try:
        pairs = parse_qsl(urlsplit(url.strip()).query, keep_blank_values=True)
        options = dict(pairs)
        if len(options) < len(pairs):
            raise ValueError("an option is given twice")
        medium = _medium(url.strip(), options, serving)
        if options:
            raise ValueError(f"the option {next(iter(options))!r} is unknown")
    except ValueError as error:
        raise InputError(f"{url}: {error}; the address must look like {_FORMS[scheme]}") from None
    return medium


def _medium(url: str, options: dict[str, str], serving: bool) -> Medium | _Secured:
    """Removes from `options` those that it uses."""
    parts = urlsplit(url)
    if parts.fragment or "@" in parts.netloc:
        raise ValueError("it holds a user name or a fragment")
    if parts.scheme == "serial":
        if bool(parts.netloc) == bool(parts.path.strip("/")):
            raise ValueError("it names no device")
        parity = options.pop("parity", "N").upper()
        if parity not in ("N", "E", "O"):
            raise ValueError("parity is not N, E or O")
        baud = _number(options, "baud", range(50, 12_000_001), 115_200)
        return Serial(
            unquote(parts.netloc or parts.path), baud, parity, _number(options, "stop_bits", (1, 2), 1)
        )
    host, port = _host(parts.hostname), parts.port
    if parts.path.strip("/"):
        raise ValueError("it holds a path")
    if port is None:
        port = DEFAULT_UDP_PORT if parts.scheme.startswith("udp") else DEFAULT_TCP_PORT
    if port == 0 and (not serving or parts.scheme == "udp-listen"):
        raise ValueError("the port is 0")
    match parts.scheme:
        case "tls":
            return _Secured(host, port)
        case "udp":
            client = str(ip_address(options.pop("client").strip("[]"))) if "client" in options else None
            any_port = bool(_number(options, "any_port", (0, 1), 0))
            return Udp(host, port, _number(options, "local_port", _PORTS, 0), client, any_port)
        case "udp-listen":
            if "from" not in options:
                raise ValueError("the sender is missing")
            return SpontaneousUdp(host, port, _host(options.pop("from").strip("[]")))
        case "tcp+udp":
            return TcpUdp(host, port, _number(options, "data_port", _PORTS))
    return Tcp(host, port)


def _host(host: str | None) -> str:
    if not host:
        raise ValueError("the host is missing")
    try:
        address = ip_address(host)
    except ValueError:
        if not all(c.isalnum() or c in "-._" for c in host) or not all(
            0 < len(label) < 64 for label in host.removesuffix(".").split(".")
        ):
            raise ValueError(f"{host!r} is not a host's name or address") from None
        host.encode("idna")
        return host
    if address.is_multicast:
        raise ValueError("multicast is not supported")
    return host


def _number(options: dict[str, str], key: str, allowed: Container[int], default: int | None = None) -> int:
    text = options.pop(key, None)
    if text is None:
        if default is None:
            raise ValueError(f"{key} is missing")
        return default
    if not (text.isdecimal() and int(text) in allowed):
        raise ValueError(f"{key} cannot be {text!r}")
    return int(text)
