"""Certificates and keys, as files and as TLS contexts."""

from __future__ import annotations

import ssl
from dataclasses import dataclass
from pathlib import Path

from userfiles.errors import InputError
from userfiles.text import read_text

_MAX_CA_MB = 4


@dataclass(frozen=True, slots=True)
class TlsFiles:
    """One end's PEM files.

    `ca` signs the other end. Without it a client trusts the system's authorities, and a server asks
    for no certificate. `key` may be left out if `cert` holds it. `name` is what the device's
    certificate must say, if that is not the URL's host.
    """

    ca: Path | None = None
    cert: Path | None = None
    key: Path | None = None
    name: str | None = None

    def context(self, *, server: bool = False) -> ssl.SSLContext:
        """Load the files. Raises InputError."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if server else ssl.PROTOCOL_TLS_CLIENT)
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        if self.ca is not None:
            text = read_text(Path(self.ca), _MAX_CA_MB)
            try:
                context.load_verify_locations(cadata=text.encode("ascii", "ignore").decode())
            except (ssl.SSLError, ValueError):
                raise InputError(f"{self.ca}: holds no PEM certificate") from None
            context.verify_mode = ssl.CERT_REQUIRED
        elif not server:
            context.load_default_certs()
        if self.cert is not None:
            self._load_identity(context, self.cert)
        elif server or self.key is not None:
            raise InputError(f"{self.key or 'a TLS server'}: needs a certificate")
        return context

    def _load_identity(self, context: ssl.SSLContext, cert: Path) -> None:
        files = f"{cert} and {self.key}" if self.key else cert
        try:
            context.load_cert_chain(cert, self.key, password="")  # never prompt
        except ssl.SSLError:
            raise InputError(f"{files}: not a PEM certificate with its own unencrypted key") from None
        except OSError as error:
            raise InputError(f"{files}: {error.strerror}") from None
