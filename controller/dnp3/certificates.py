"""Mutual TLS for both roles: what is wrong with a file, and contexts that let in only the named peer."""

from __future__ import annotations

import ipaddress
import logging
import ssl
from typing import NoReturn

from cryptography import x509

from controller.dnp3.lines import Tls
from userfiles.errors import InputError
from userfiles.text import read_bytes

_log = logging.getLogger(__name__)
_MAX_MB = 1


def client_context(tls: Tls, where: str = "TLS") -> ssl.SSLContext:
    """For asyncio. A handshake with any but `tls.peer_name` fails, and is logged under `where`."""
    return _context(ssl.PROTOCOL_TLS_CLIENT, tls, where)


def server_context(tls: Tls, where: str = "TLS") -> ssl.SSLContext:
    """As `client_context`, for the end that listens."""
    return _context(ssl.PROTOCOL_TLS_SERVER, tls, where)


def _context(protocol: int, tls: Tls, where: str) -> ssl.SSLContext:
    check_files(tls)
    last_refusal = ""

    def refuse(why: str) -> NoReturn:
        nonlocal last_refusal
        if why != last_refusal:  # the peer comes again every few seconds
            _log.warning("%s: refused the peer, whose certificate %s", where, why)
        last_refusal = why
        raise ssl.SSLCertVerificationError(ssl.SSL_ERROR_SSL, f"the peer's certificate {why}") from None

    class NamedPeer(ssl.SSLObject):
        def do_handshake(self) -> None:
            try:
                super().do_handshake()
            except ssl.SSLCertVerificationError as error:
                refuse(f"is out of date or not signed by {tls.ca} ({error.verify_message})")
            if not carries_name(self.getpeercert(binary_form=True) or b"", tls.peer_name):
                refuse(f"is not for {tls.peer_name!r}")

    context = ssl.SSLContext(protocol)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.check_hostname = False  # that check takes wildcards, and a server has none
    context.verify_mode = ssl.CERT_REQUIRED
    context.sslobject_class = NamedPeer
    context.load_verify_locations(tls.ca)
    context.load_cert_chain(tls.cert, tls.key)
    return context


def check_files(tls: Tls) -> None:
    """Raise `InputError` unless the files hold an authority, and a certificate with its key."""
    for path in (tls.ca, tls.cert):
        pem = read_bytes(path, _MAX_MB)
        try:
            x509.load_pem_x509_certificates(pem)
        except ValueError:
            raise InputError.at(path, None, "is not a certificate in PEM form") from None
    read_bytes(tls.key, _MAX_MB)

    def encrypted() -> NoReturn:
        raise InputError.at(tls.key, None, "has a passphrase; save the key without one")

    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_cert_chain(tls.cert, tls.key, encrypted)
    except ssl.SSLError:
        raise InputError.at(tls.key, None, f"is not a usable PEM private key for {tls.cert}") from None


def carries_name(der: bytes, name: str) -> bool:
    """Whether a certificate is for this name. Its common name counts only if it has no alternative names."""
    try:
        certificate = x509.load_der_x509_certificate(der)
        try:
            others = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
            names = [*others.get_values_for_type(x509.DNSName), *others.get_values_for_type(x509.IPAddress)]
        except x509.ExtensionNotFound:
            names = []
        common = [each.value for each in certificate.subject.get_attributes_for_oid(x509.OID_COMMON_NAME)]
    except (ValueError, x509.DuplicateExtension, x509.InvalidVersion, x509.UnsupportedGeneralNameType):
        return False
    return _plain(name) in {_plain(str(each)) for each in names or common}


def _plain(name: str) -> str:
    try:
        return str(ipaddress.ip_address(name))
    except ValueError:
        return name.lower().removesuffix(".")
