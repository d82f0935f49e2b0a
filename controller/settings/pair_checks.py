"""Mistakes in a ``pair`` section. It uses the whole scheme's names, so the rest must be sound first."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from urllib.parse import urlsplit

from controller import dnp3
from controller.settings import link_checks
from controller.settings.entries import Entry, unique
from controller.settings.links import is_loopback, line_of, transport_of
from controller.settings.pair import address_of, overlaid
from controller.settings.schema import Member, Outstation, OutstationRoute, SchemeFile, Source, SourceRoute
from controller.settings.scheme import MEMBERS, Scheme
from pmu_io.transport import Serial, SpontaneousUdp, TcpUdp, Udp
from userfiles.yaml_model import Document, suggestion
from userfiles.yaml_tree import Keys

_NO_PLACE = ("0.0.0.0", "::")


def check_pair(document: Document[SchemeFile], scheme: Scheme) -> None:
    if scheme.settings.pair is None:
        return
    for name in MEMBERS:
        _check_api(document, scheme, name)
        _check_links(document, scheme, name)
    if not document.problems and len(urls := {address_of(scheme.settings, n).url for n in MEMBERS}) == 1:
        document.report(("pair", "b", "api"), f"both members are at {urls.pop()}; each needs its own address")


def warnings(scheme: Scheme) -> list[str]:
    """What two members on one computer cannot both hold."""
    if scheme.settings.pair is None or scheme.member:
        return []
    hosts = {urlsplit(address_of(scheme.settings, name).url).hostname or "" for name in MEMBERS}
    if len(hosts) > 1 and not all(map(is_loopback, hosts)):
        return []
    a, b = (dict(_held(scheme.as_member(name))) for name in MEMBERS)
    return [
        f"both members are on one computer, and only one can hold {place} for {user}; give each its own"
        for place, user in a.items()
        if place in b
    ]


def _check_api(document: Document[SchemeFile], scheme: Scheme, name: str) -> None:
    member: Member = getattr(scheme.settings.pair, name)
    listen, url = overlaid(scheme.settings.api or member.api, member.api).listen, member.url
    if not link_checks.is_endpoint(f"tcp://{listen}"):
        document.report(("pair", name, "api", "listen"), f"must be HOST:PORT, not {listen!r}")
    elif url is None:
        if (parts := urlsplit(f"//{listen}")).hostname in _NO_PLACE or parts.port == 0:
            document.report(
                ("pair", name, "url"), f"is required, since the partner cannot connect to {listen}"
            )
    else:
        protocol, _, place = url.strip().partition("://")
        if protocol.lower() not in ("http", "https") or not link_checks.is_endpoint(f"tcp://{place}"):
            document.report(("pair", name, "url"), "must be http://HOST:PORT or https://HOST:PORT")
    if member.ca and not address_of(scheme.settings, name).url.lower().startswith("https"):
        document.report(("pair", name, "ca"), "would not be used, because this member's API is not HTTPS")


def _check_links(document: Document[SchemeFile], scheme: Scheme, name: str) -> None:
    member: Member = getattr(scheme.settings.pair, name)
    sources = _routes(document, ("pair", name, "sources"), member.sources, scheme.sources)
    outstations = _routes(document, ("pair", name, "outstations"), member.outstations, scheme.outstations)
    own = None
    if member.outstation and scheme.settings.outstation is None:
        document.report(
            ("pair", name, "outstation"), "needs an outstation in the scheme, whose keys it changes"
        )
    elif member.outstation and scheme.settings.outstation:
        data = overlaid(scheme.settings.outstation, member.outstation).model_dump(exclude_none=True)
        own = Entry(document, ("pair", name, "outstation"), data)
    link_checks.check_devices(document.path.parent, own, sources, outstations)
    for entry in filter(None, [*outstations, own]):
        if entry["address"] == entry["master_address"]:
            entry.report("master_address", f"{entry['address']} is also the address; the two must differ")


def _routes(
    document: Document[SchemeFile],
    keys: Keys,
    routes: Sequence[SourceRoute | OutstationRoute],
    devices: Sequence[Source | Outstation],
) -> list[Entry]:
    """Each device that the member reaches in its own way, as it will."""
    named, entries = {device.name: device for device in devices}, []
    for index, route in enumerate(routes):
        if device := named.get(route.name):
            entries.append(
                Entry(document, (*keys, index), overlaid(device, route).model_dump(exclude_none=True))
            )
        else:
            cause = f"none of the {keys[-1]} is named {route.name!r}{suggestion(route.name, named)}"
            document.report((*keys, index, "name"), cause)
    unique(entries, "name", "name", lambda e: ())
    return entries


def _held(scheme: Scheme) -> Iterator[tuple[str, str]]:
    """The ports that a member keeps to itself, each with what it is for."""
    for source in scheme.sources:
        user = f"source {source.name!r}"
        match transport_of(source, scheme.folder):
            case Serial(device=device):
                yield device, user
            case Udp(local_port=port) | TcpUdp(data_port=port) if port:
                yield f"UDP port {port}", user
            case SpontaneousUdp(host=host, port=port):
                yield f"UDP port {port} of {host}", user
    for outstation in scheme.outstations:
        if isinstance(line := line_of(outstation, scheme.folder), dnp3.Serial):
            yield line.device, f"outstation {outstation.name!r}"
    if own := scheme.settings.outstation:
        yield own.url, "our own outstation"
