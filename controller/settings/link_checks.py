"""Mistakes in how devices are reached: addresses, certificates, and lines that are shared."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import TypeVar
from urllib.parse import unquote, urlsplit

from pydantic import ValidationError

from controller import dnp3
from controller.settings.entries import Entry
from controller.settings.links import line_at, path_of, transport_at
from controller.settings.schema import OwnOutstation, SchemeFile, Tls
from userfiles.errors import InputError
from userfiles.text import read_bytes
from userfiles.yaml_model import Document

MAX_PEM_MB = 2

T = TypeVar("T")


def check_links(scheme: Document[SchemeFile], sources: Sequence[Entry], outstations: Sequence[Entry]) -> None:
    if own := Entry(scheme, (), scheme.data or {}).part("outstation"):
        own = Entry(scheme, own.keys, {"url": OwnOutstation().url} | own.data)
    check_devices(scheme.path.parent, own, sources, outstations)


def check_devices(
    folder: Path, own: Entry | None, sources: Sequence[Entry], outstations: Sequence[Entry]
) -> None:
    holders: dict[Hashable, tuple[Entry, Hashable]] = {}

    def hold(entry: Entry, use: Hashable) -> None:
        """A serial port has one use: one stream, one line of outstations, or our own outstation."""
        parts = urlsplit(entry["url"].strip())
        if parts.scheme == "serial":
            first, first_use = holders.setdefault(unquote(parts.netloc or parts.path), (entry, use))
            if use != first_use:
                entry.report("url", f"this serial port is used, or set, otherwise at {first.place('url')}")

    if own and _build(own, folder, _sound_line, ("cert", "peer_name")):
        hold(own, own)
    first_listed: dict[Hashable, Entry] = {}
    for source in sources:
        if _build(source, folder, transport_at, ()):
            hold(source, (source["url"], source["idcode"]))
            first = first_listed.setdefault((source["url"], source["idcode"]), source)
            for key in ("tls", "cfg3", "frequency_is_deviation", "stamps_utc"):
                if source.has(key) != first.has(key) or source[key] != first[key]:
                    source.report(key, f"differs from the same source's at {first.place(key)}")
    for outstation in outstations:
        if line := _build(outstation, folder, _sound_line, ("cert",)):
            hold(outstation, line)
            first = first_listed.setdefault(outstation["url"], outstation)
            if outstation["tls"] != first["tls"]:
                outstation.report("tls", f"differs from that of the same line at {first.place('tls')}")


def is_endpoint(url: str) -> bool:
    try:
        parts = urlsplit(url)
        (parts.hostname or "").encode("idna")
        sound = parts.scheme == "tcp" and parts.port is not None
    except ValueError:
        return False
    extra = parts.path.strip("/") or parts.query or parts.fragment or "@" in url or url.split() != [url]
    return sound and bool(parts.hostname) and not extra


def _sound_line(url: str, tls: Tls | None, folder: Path) -> dnp3.Line:
    line = line_at(url, tls, folder)
    if isinstance(line, dnp3.Tcp) and line.tls:
        dnp3.check_files(line.tls)
    return line


def _build(
    entry: Entry, folder: Path, make: Callable[[str, Tls | None, Path], T], tls_keys: Sequence[str]
) -> T | None:
    """The link as the daemon will make it, or None with every reason reported."""
    if (url := entry["url"]) is None:
        return None
    secure = url.strip().lower().startswith("tls://")
    if secure and not entry.has("tls"):
        entry.report("tls", f"is required for a tls:// address, with {', '.join(['ca', *tls_keys])}")
        return None
    tls = _tls(entry, folder, tls_keys) if secure else None
    if not secure and entry.has("tls"):
        entry.report("tls", "would not be used, because the url does not begin with tls://")
    if secure and tls is None:
        return None
    try:
        return make(url, tls, folder)
    except InputError as error:
        entry.report("url" if url in str(error) or not secure else "tls", str(error))
        return None


def _tls(entry: Entry, folder: Path, required: Sequence[str]) -> Tls | None:
    if (section := entry.part("tls")) is None:
        return None
    missing = [key for key in required if not section.has(key)]
    for key in missing:
        section.report(key, "is required: in DNP3 over TLS, each end must prove its name to the other")
    sound = not missing
    for key in ("ca", "cert", "key"):
        try:
            if section[key] is not None:
                read_bytes(path_of(section[key], folder), MAX_PEM_MB)
        except ValueError as error:  # an InputError, or a name that no file can have
            section.report(key, str(error))
            sound = False
    try:
        return Tls.model_validate(entry["tls"]) if sound else None
    except ValidationError:
        return None
