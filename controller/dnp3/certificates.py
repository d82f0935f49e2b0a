"""What the library leaves undone in TLS: saying what is wrong with a file, and checking the peer's name."""

from __future__ import annotations

import ipaddress
import ssl
from typing import NoReturn

from cryptography import x509

from controller.dnp3.lines import Tls
from userfiles.errors import InputError
from userfiles.text import read_bytes

_MAX_MB = 1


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
