"""Who may use the API: its address, tokens and certificate. Light enough for `gridshed check`."""

from __future__ import annotations

import contextlib
import hashlib
import hmac
import os
import re
import ssl
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import urlsplit

from controller.settings.links import is_loopback, path_of
from controller.settings.schema import Api
from userfiles.errors import InputError
from userfiles.text import read_bytes, read_text

VARIABLE = "GRIDSHED_TOKEN"
STRONG_LENGTH, STRONG_VARIETY = 20, 8  # characters, and different ones
EXPIRY_NOTICE = timedelta(days=30)
MAX_MB = 0.1
NEEDS_TOKEN = f"off loopback the API needs a token, from api.token_file or ${VARIABLE}, or it does not listen"
NEEDS_HTTPS = "no token is sent in clear off loopback; give that member api.cert and api.key"


class Tokens:
    """The tokens in force. The file is followed, so deleting a line revokes its token."""

    def __init__(self, api: Api, folder: Path | str) -> None:
        self._api, self._folder = api, folder
        self._names: dict[bytes, str] = {}  # by digest, so that comparing does not reveal a length

    def __bool__(self) -> bool:
        return bool(self._names)

    def refresh(self) -> str | None:
        """Returns what is wrong with the file, whose tokens are then void."""
        names, why = _from_environment(), None
        try:
            names |= _from_file(self._api, self._folder)
        except InputError as error:
            why = str(error)
        self._names = {_digest(token): name for token, name in names.items()}
        return why

    def name_of(self, token: str) -> str | None:
        offered = _digest(token)
        matches = [name for known, name in self._names.items() if hmac.compare_digest(known, offered)]
        return matches[0] if matches else None


def own_token(api: Api, folder: Path | str) -> str | None:
    """What a member of a pair shows its partner: the token named ``pair``, or else the first."""
    names = _from_environment()
    with contextlib.suppress(InputError):  # the `api` alarm has that
        names |= _from_file(api, folder)
    return min(names, key=lambda token: names[token] != "pair", default=None)


def is_in_clear(url: str) -> bool:
    """Whether a token that is sent there could be read on the way."""
    parts = urlsplit(url)
    return parts.scheme != "https" and not is_loopback(parts.hostname or "")


def endpoint(api: Api) -> tuple[str, int]:
    parts = urlsplit(f"//{api.listen}")
    return parts.hostname or "", parts.port or 0


def tls_files(api: Api, folder: Path | str) -> tuple[Path, Path] | None:
    """The certificate and its key, once they are known to work together."""
    if not api.cert and not api.key:
        return None
    if not api.cert or not api.key:
        raise InputError("api.cert and api.key go together: give both or neither")
    cert, key = path_of(api.cert, folder), path_of(api.key, folder)
    for path, mark, what in ((cert, b"CERTIFICATE-", "certificate"), (key, b"PRIVATE KEY-", "private key")):
        if mark not in read_bytes(path, MAX_MB):
            raise InputError.at(path, None, f"holds no {what} in PEM form")

    def no_password() -> str:
        raise InputError.at(key, None, "is encrypted, and a daemon cannot ask for the passphrase")

    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(cert, key, no_password)
    except ssl.SSLError as error:
        cause = (error.reason or "damaged PEM").lower().replace("_", " ")
        raise InputError.at(cert, None, f"cannot be used with the key {key}: {cause}") from None
    return cert, key


def check_files(api: Api, folder: Path | str) -> None:
    """Raise InputError if a token file, certificate or key is named and cannot be used."""
    _from_file(api, folder)
    tls_files(api, folder)


def warnings(api: Api, folder: Path | str) -> list[str]:
    """What is unwise. No message holds a token."""
    try:
        return list(_warnings(api, folder))
    except InputError as error:
        return [str(error)]


def _warnings(api: Api, folder: Path | str) -> Iterator[str]:
    tokens, files = _from_environment() | _from_file(api, folder), tls_files(api, folder)
    for token, name in tokens.items():
        if len(token) < STRONG_LENGTH or len(set(token)) < STRONG_VARIETY:
            yield f"the API token named {name!r} could be guessed: make one with `openssl rand -hex 24`"
    for secret in filter(None, (api.token_file, api.key)):
        if (path := path_of(secret, folder)).stat().st_mode & 0o006:
            yield f"{path} is open to every user of this computer: chmod o-rw it"
    if not is_loopback(endpoint(api)[0]):
        if not tokens:
            yield NEEDS_TOKEN
        if not files:
            yield "off loopback and without api.cert and api.key, tokens cross the network in clear"
    if files:
        from cryptography import x509

        try:
            ends = x509.load_pem_x509_certificates(files[0].read_bytes())[0].not_valid_after_utc
        except ValueError:
            raise InputError.at(files[0], None, "is not a standard X.509 certificate") from None
        if ends < datetime.now(UTC) + EXPIRY_NOTICE:
            yield f"{files[0]} is valid only until {ends:%Y-%m-%d}"


def _from_environment() -> dict[str, str]:
    token = os.environ.get(VARIABLE, "").strip()
    return {token: VARIABLE} if token else {}


def _from_file(api: Api, folder: Path | str) -> dict[str, str]:
    """Names by token. A line is ``[name] token [# comment]``."""
    if not api.token_file:
        return {}
    path = path_of(api.token_file, folder)
    names: dict[str, str] = {}
    for number, line in enumerate(read_text(path, MAX_MB, legacy="cp1252").split("\n"), 1):
        if not (words := re.sub(r"(^|\s)#.*", "", line).split()):
            continue
        *name, token = words
        if token.endswith(":"):
            raise InputError.at(path, number, "has a name and no token")
        if not (token.isascii() and token.isprintable()):
            raise InputError.at(path, number, "a token may hold only ASCII letters, digits and punctuation")
        if token in names:
            raise InputError.at(path, number, "repeats a token, so the journal could not tell who acted")
        names[token] = " ".join(name).rstrip(":= ")[:64] or f"token {len(names) + 1}"
    if not names:
        raise InputError.at(path, None, "holds no token")
    return names


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()
