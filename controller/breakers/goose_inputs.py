"""A relay's control block, as the status and the MW of the feeders that read it."""

from __future__ import annotations

from collections.abc import Sequence

from controller.breakers.interface import Listener
from controller.goose.subscription import Subscription, measurand, position
from controller.settings.schema import Feeder, GooseSubscribe


class Input:
    def __init__(self, settings: GooseSubscribe, listener: Listener) -> None:
        self.settings, self._listener = settings, listener
        self.subscription = Subscription(settings.appid, settings.conf_rev)
        self._name = settings.name
        self._positions: list[tuple[str, int, bool]] = []  # the feeder, its member, and whether on is closed
        self._measurands: list[tuple[str, int, float]] = []  # likewise, with its scale
        self._told: dict[str, bool | str | None] = {}

    def serve(self, name: str, feeders: Sequence[Feeder]) -> None:
        """Be known as ``name``, and tell again all that is known."""
        self._name, own = name, self.settings.name
        self._positions = [
            (f.name, f.goose.status_index, f.goose.status_on_means == "closed")
            for f in feeders
            if f.goose and f.goose.status == own
        ]
        self._measurands = [
            (f.name, f.live_mw.index, f.live_mw.scale)
            for f in feeders
            if f.mw_subscription == own and f.live_mw and f.live_mw.index is not None
        ]
        self.tell()

    def retire(self) -> None:
        """Clear its alarms, for its feeders may be others from now on."""
        for feeder in self._told:
            self._listener.on_alarm("goose_status", feeder, None)
        self._told = {}

    def tell(self) -> None:
        values, why, listener = self.subscription.values, self.subscription.why, self._listener
        if values is None and why is None:
            return
        first = self.settings.quality == "before"
        for feeder, index, on_is_closed in self._positions:
            on = None if values is None else position(values, index, quality_first=first)
            if feeder not in self._told or self._told[feeder] != on:
                self._told[feeder] = on
                listener.on_alarm("goose_status", feeder, on if isinstance(on, str) else None)
                listener.on_status(feeder, on == on_is_closed if isinstance(on, bool) else None)
        for feeder, index, scale in self._measurands:
            mw = f"{self._name} is down" if values is None else measurand(values, index, quality_first=first)
            listener.on_load(feeder, f"by GOOSE, {mw}" if isinstance(mw, str) else mw * scale)
        listener.on_link("goose", self._name, why is None, why or "")
