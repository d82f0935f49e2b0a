"""What a person's actions mean in a pair: most are passed on, and a restore needs both members' consent."""

from __future__ import annotations

import asyncio
from typing import NoReturn

from controller.web.link import STALE_S, Failure, Json, Link
from controller.web.partner import Declined, Partner, Silent
from controller.web.shapes import Greeting, Member

PASSED_ON = ("arm", "disarm", "reset", "block")
PASSING_S = 8.0  # with the wait for earlier actions
_WAY_THROUGH = "If it is stopped for good, restore with `alone`"


class Pair:
    def __init__(self, link: Link, partner: Partner) -> None:
        self._link, self._partner = link, partner
        self._in_turn = asyncio.Lock()  # or an unblock could overtake its block
        self._closing = asyncio.Lock()
        link.amend = self._amend

    def greeting(self, *, trusted: bool) -> Greeting:
        status = self._link.status()
        return Greeting(**status["pair"]["own"], stalled=status["age_s"] > STALE_S, trusted=trusted)

    async def perform(self, action: str, arguments: Json, actor: str) -> Json:
        """For a person."""
        if action == "restore":
            return await self._restore(arguments, actor, may_hand_over=True)
        result = await self._link.perform(action, arguments, actor)
        if action not in PASSED_ON:
            return result
        why = await self._pass_on(action, arguments, actor)
        return result | {"both": why is None, "not_both_why": why}

    async def take(self, action: str, arguments: Json, actor: str) -> Json:
        """For the partner. Nothing is passed back, so no action can go round."""
        if action == "restore":
            return await self._restore(arguments, actor, may_hand_over=False)
        if action == "let_go" and self._closing.locked():  # if both let go, neither could close it
            raise Failure(409, "it is restoring a feeder itself")
        return await self._link.perform(action, arguments, actor)

    async def _pass_on(self, action: str, arguments: Json, actor: str) -> str | None:
        """Why the partner is not known to have it."""
        try:
            async with asyncio.timeout(PASSING_S), self._in_turn:
                await self._partner.greet()
                await self._partner.ask(action, arguments, actor)
        except (Silent, Declined) as error:
            why = str(error)
        except TimeoutError:
            why = f"member {self._partner.name} may or may not have done it: no answer in {PASSING_S:g} s"
        else:
            return None
        self._link.refuse(f"pass on {action}", actor, why)
        return why

    async def _restore(self, arguments: Json, actor: str, *, may_hand_over: bool) -> Json:
        """The member that holds the feeder closes it, once the other has let go."""
        try:
            theirs = await self._partner.greet()
        except Silent as why:
            if not arguments.get("alone"):
                self._refuse(actor, f"{why}. {_WAY_THROUGH}")
            return await self._link.perform("restore", arguments, actor) | {
                "both": False,
                "not_both_why": str(why),
            }
        ours = self.greeting(trusted=True)
        if (name := arguments.get("feeder") or self._next(ours, theirs)) is None:
            self._refuse(actor, "no feeder that was shed can be closed by either member")
        feeder = {"feeder": name}
        try:
            if name not in ours.restorable and name in theirs.restorable and may_hand_over:
                return await self._partner.ask("restore", feeder, actor)
            if obstacle := self._unable(ours, name):
                self._refuse(actor, obstacle)
            async with self._closing:
                await self._partner.ask("let_go", feeder, actor)
                return await self._link.perform("restore", feeder, actor) | {
                    "both": True,
                    "not_both_why": None,
                }
        except Declined as error:
            self._refuse(actor, str(error))
        except Silent as error:
            self._refuse(actor, str(error), 504)

    def _next(self, ours: Member, theirs: Member) -> str | None:
        priorities = {row["name"]: row["priority"] for row in self._link.feeders}
        firsts = ours.restorable[:1] + theirs.restorable[:1]
        return max(firsts, key=lambda name: priorities.get(name, 0), default=None)

    def _unable(self, ours: Member, name: str) -> str | None:
        """The partner keeps its latch unless we can close. The daemon checks again."""
        if name in ours.blocked:
            return f"{name} cannot be restored: it is blocked"
        if name not in ours.restorable:
            return f"{name} cannot be restored: neither member holds it open by a trip and can close it"
        return ours.objection if ours.armed else "monitor mode sends no control; arm first"

    def _refuse(self, actor: str, why: str, status: int = 409) -> NoReturn:
        self._link.refuse("restore", actor, why)
        raise Failure(status, why)

    def _amend(self, status: Json) -> Json:
        own = status["pair"] | {key: status[key] for key in Member.model_fields.keys() & status.keys()}
        own |= {"in_event": status["event"] is not None, "alarms": len(status["alarms"])}
        theirs, why = self._partner.latest, status["cannot_restore_why"]
        if theirs is None:
            why = why or self._partner.silent_why
        else:
            if theirs.restorable and theirs.armed and not own["restorable"]:
                why = own["objection"]
            why = why or (theirs.objection and f"member {theirs.member} refuses: {theirs.objection}")
        pair = {
            "own": own,
            "partner": theirs and theirs.model_dump(include=set(Member.model_fields)),
            "partner_url": self._partner.url,
            "silent_why": self._partner.silent_why,
        }
        return status | {"pair": pair, "can_restore": why is None, "cannot_restore_why": why}
