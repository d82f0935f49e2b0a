"""The link and transport layers towards one outstation."""

from __future__ import annotations

from py1815 import link, transport
from py1815.link import LinkFrame, PrimaryFunction, SecondaryFunction

MAX_FRAGMENT = 8192  # the usual size is 2048, and some outstations can be set higher

_ASKING = link.MASK_DIR | link.MASK_PRM
_DATA = (PrimaryFunction.CONFIRMED_USER_DATA, PrimaryFunction.UNCONFIRMED_USER_DATA)
_ANSWERS: dict[int, int] = {
    PrimaryFunction.RESET_LINK_STATES: SecondaryFunction.ACK,
    PrimaryFunction.TEST_LINK_STATES: SecondaryFunction.ACK,
    PrimaryFunction.CONFIRMED_USER_DATA: SecondaryFunction.ACK,
    PrimaryFunction.REQUEST_LINK_STATUS: SecondaryFunction.LINK_STATUS,
}


class Framing:
    """It asks for no link confirmation, and gives every one that is asked for, with or without a reset."""

    def __init__(self, address: int, master_address: int) -> None:
        self._addresses = address, master_address
        self._sequence = 0
        self._reassembler = transport.Reassembler(max_fragment=MAX_FRAGMENT)
        self._confirmed: LinkFrame | None = None

    @property
    def in_mid_fragment(self) -> bool:
        return self._reassembler.in_progress

    def wrap(self, fragment: bytes) -> bytes:
        frames = b""
        for at in range(0, len(fragment), transport.MAX_PAYLOAD):
            end = at + transport.MAX_PAYLOAD
            header = transport.header_byte(first=not at, final=end >= len(fragment), sequence=self._sequence)
            self._sequence += 1
            frames += link.build(_ASKING | _DATA[1], *self._addresses, bytes([header]) + fragment[at:end])
        return frames

    def reset(self) -> bytes:
        return link.build(_ASKING | PrimaryFunction.RESET_LINK_STATES, *self._addresses)

    def unwrap(self, frame: LinkFrame) -> tuple[bytes, bytes | None]:
        """The link's answer to a primary frame, and the fragment that the frame completes."""
        function = _ANSWERS.get(frame.function)
        answer = b"" if function is None else link.build(link.MASK_DIR | function, *self._addresses)
        repeated = frame == self._confirmed  # our acknowledgement was lost
        self._confirmed = frame if frame.function == PrimaryFunction.CONFIRMED_USER_DATA else None
        if repeated or frame.function not in _DATA:
            return answer, None
        try:
            return answer, self._reassembler.add(frame.payload)
        except transport.TransportError:
            return answer, None
