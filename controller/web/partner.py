"""The other member of a pair: asking it, and the `pair` alarm. None of this is on the trip path."""

from __future__ import annotations

import asyncio
import os
import ssl
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NoReturn

import httpx
from pydantic import ValidationError

from controller.settings.links import path_of
from controller.settings.pair import Address
from controller.settings.schema import Api
from controller.web import access
from controller.web.link import Json, Link
from controller.web.shapes import Greeting, Member
from pmu_io import TlsFiles

LOOK_S = 0.5  # between looks at the partner
GREETING_S = 1.5
ACTION_S = 6.5  # by then its daemon has answered, or has dropped the action
LASTING_S = 2.0  # an action or a reload reaches one member before the other
MOST_NAMES = 5  # in the alarm


class Silent(Exception):
    """The partner gave no answer that can be believed."""


class Declined(Exception):
    """The partner answered, and did not do it."""


class Partner:
    def __init__(self, address: Address, api: Api, folder: Path, link: Link) -> None:
        self.name, self.url = address.member, address.url
        self.latest: Greeting | None = None
        self.silent_why: str | None = f"member {self.name} has not been asked yet"
        self._ca = path_of(address.ca, folder) if address.ca else None
        self._api, self._folder, self._link = api, folder, link
        self._client: httpx.AsyncClient | None = None

    async def watch(self) -> NoReturn:
        since_s: dict[str, float] = {}
        while True:
            try:
                theirs = await self.greet()
                found = dict(differences(Member(**self._link.status()["pair"]["own"]), theirs))
                if not theirs.trusted and access.own_token(self._api, self._folder):
                    found["token"] = f"member {self.name} does not take our token, so no action is passed on"
            except Silent as why:
                found = {"partner": str(why)}
            now_s = time.monotonic()
            for subject in since_s.keys() - found.keys():
                self._link.trouble("pair", subject, None)
            since_s = {subject: since_s.get(subject, now_s) for subject in found}
            for subject, words in found.items():
                if now_s - since_s[subject] >= LASTING_S:
                    self._link.trouble("pair", subject, words)
            await asyncio.sleep(LOOK_S)

    async def greet(self) -> Greeting:
        """Its present state, or `Silent`."""
        try:
            self.latest, self.silent_why = (theirs := await self._greeting()), None
        except (Silent, Declined) as why:
            self.latest, self.silent_why = None, f"member {self.name} cannot be asked at {self.url}: {why}"
            raise Silent(self.silent_why) from None
        return theirs

    async def ask(self, action: str, arguments: Json, actor: str) -> Json:
        """Call `greet` first. A frozen partner would find the request when it woke, and act on it late."""
        try:
            return await self._request({"action": action, "arguments": arguments, "actor": actor}, ACTION_S)
        except Silent as why:
            raise Silent(f"member {self.name} may or may not have done it: {why}") from None
        except Declined as why:
            raise Declined(f"member {self.name} refuses: {why}") from None

    async def _greeting(self) -> Greeting:
        try:
            theirs = Greeting.model_validate(await self._request(None, GREETING_S))
        except ValidationError:
            raise Silent("what answers is not this version of gridshed") from None
        if (theirs.member, theirs.name) != (self.name, self._link.status()["name"]):
            raise Silent(f"what answers is member {theirs.member[:8]} of {theirs.name[:64]!r}")
        if theirs.stalled:
            raise Silent("its decision loop has stalled")
        return theirs

    async def _request(self, body: Json | None, patience_s: float) -> Json:
        if access.is_in_clear(self.url):
            raise Silent(access.NEEDS_HTTPS)
        token = access.own_token(self._api, self._folder)
        headers = {b"Authorization": f"Bearer {token}".encode(errors="replace")} if token else {}
        try:
            client = self._client = self._client or self._connect()
            async with asyncio.timeout(patience_s):
                method = "POST" if body else "GET"
                response = await client.request(method, f"{self.url}/api/pair", json=body, headers=headers)
            answer = dict(response.json())
        except TimeoutError:
            raise Silent(f"no answer in {patience_s:g} s") from None
        except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
            raise Silent(_cause(error)) from None
        except (ValueError, TypeError):
            raise Silent("what answers is not gridshed") from None
        if response.status_code == 404:
            raise Silent("what answers is not a member of a pair")
        if not response.is_success:
            raise (Silent if response.status_code == 504 else Declined)(str(answer.get("detail"))[:300])
        return answer

    def _connect(self) -> httpx.AsyncClient:
        try:
            context = TlsFiles(self._ca).context() if self.url.lower().startswith("https") else False
        except ValueError as error:
            raise Silent(str(error)) from None
        # No proxy from the environment, which would see the token.
        return httpx.AsyncClient(verify=context, trust_env=False, timeout=None)


def differences(ours: Member, theirs: Member) -> Iterator[tuple[str, str]]:
    """Each as the alarm's subject and its words."""
    other = f"member {theirs.member}"
    if ours.digest != theirs.digest:
        yield "settings", f"{other} runs other settings: {theirs.digest[:12]}, not {ours.digest[:12]}"
    if ours.model_digest != theirs.model_digest:
        models = [(each.model_digest or "none")[:12] for each in (theirs, ours)]
        yield "model", f"{other} runs another model: {models[0]}, not {models[1]}"
    if ours.order != theirs.order:
        yield "order", f"{other} takes feeders in another order, so the two may shed up to twice the need"
    blocks = [
        f"only member {one.member} has blocked {_some(names)}"
        for one, another in ((ours, theirs), (theirs, ours))
        if (names := sorted(set(one.blocked) - set(another.blocked)))
    ]
    if blocks:
        yield "blocks", f"{'; '.join(blocks)}. A feeder can be shed until both have"
    if ours.armed != theirs.armed:
        armed, idle = (ours, theirs) if ours.armed else (theirs, ours)
        yield "mode", f"member {armed.member} is armed, and member {idle.member} is in monitor mode"
    if ours.protecting and not theirs.protecting:
        yield "protection", f"{other} has too little evidence, or no feeder to shed"


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - MOST_NAMES} more" if len(names) > MOST_NAMES else ""
    return ", ".join(names[:MOST_NAMES]) + more


def _cause(error: BaseException) -> str:
    """The library's own words are the same for every failure to connect."""
    while deeper := error.__cause__ or error.__context__:
        if isinstance(error, ssl.SSLError) or (isinstance(error, OSError) and error.errno):
            break
        error = deeper
    if isinstance(error, ssl.SSLError):
        return f"TLS failed: {getattr(error, 'verify_message', None) or error.reason}"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno) if error.errno > 0 else str(error.strerror)
    return "the connection failed"
